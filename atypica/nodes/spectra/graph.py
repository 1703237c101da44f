"""The graph of a set of voxels: two are joined when they share a face or an edge."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from atypica.nodes.spectra import kernels

# In this order the last nine are the first nine reversed.
OFFSETS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(step).sum() < 3])


@dataclass(frozen=True)
class VoxelGraph:
    """`neighbours` is (n, 18), a slot for each of `OFFSETS`. An empty slot holds the node itself."""

    voxels: np.ndarray
    neighbours: np.ndarray
    degree: np.ndarray

    @classmethod
    def from_mask(cls, mask: np.ndarray) -> "VoxelGraph":
        padded = np.pad(mask, 1)
        places = np.flatnonzero(padded)
        nodes = np.arange(len(places), dtype=np.int32)
        index = np.full(padded.size, -1, np.int32)
        index[places] = nodes
        strides = OFFSETS @ [padded.shape[1] * padded.shape[2], padded.shape[2], 1]
        neighbours = np.empty((len(places), len(OFFSETS)), np.int32)
        kernels.list_neighbours(index, places, strides, neighbours)
        degree = np.count_nonzero(neighbours != nodes[:, None], axis=1)
        return cls(np.argwhere(mask), neighbours, degree.astype(np.float32))

    def __len__(self) -> int:
        return len(self.degree)

    def present(self) -> np.ndarray:
        """Which slots of `neighbours` hold an edge."""
        return self.neighbours != np.arange(len(self), dtype=np.int32)[:, None]

    def adjacency(self) -> sparse.csr_array:
        columns = self.neighbours[self.present()]
        starts = np.zeros(len(self) + 1, np.int32 if len(columns) < 2**31 else np.int64)
        np.cumsum(self.degree.astype(starts.dtype), out=starts[1:])
        return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(self), len(self)))

    def laplacian_times(self, block: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`(D - W) block` for a float32 block of `kernels.WIDTH` columns."""
        out = np.empty_like(block) if out is None else out
        kernels.apply_laplacian(self.neighbours, block, out)
        return out


def components(mask: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The size and the cropped mask of each connected component, largest first."""
    labels, _ = ndimage.label(mask, ndimage.generate_binary_structure(3, 2))
    sizes = np.bincount(labels[mask])[1:]
    boxes = ndimage.find_objects(labels)
    for index in np.argsort(-sizes, kind="stable"):
        yield int(sizes[index]), labels[boxes[index]] == index + 1
