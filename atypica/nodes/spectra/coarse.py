"""The Laplacian projected on a coarse basis: smoothed aggregation (Vanek, Mandel and Brezina 1996).

Projection can only raise eigenvalues, so a count on this level is a lower bound on the true one.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from atypica.nodes.spectra.graph import OFFSETS, VoxelGraph
from atypica.nodes.spectra.inertia import Cholesky, Dissection
from atypica.nodes.spectra.kernels import join_pieces

JACOBI_WEIGHT = 0.88  # Not d / (d + 1), which would make twin voxels of degree d give dependent functions.
STRONG_TRIANGLES = 3  # An edge in fewer triangles may be a neck, across which a low mode jumps.
SHIFT = 1e-4  # Makes the Laplacian definite.
MAX_ITERATIONS = 30


class CoarseLevel:
    """One basis function for each connected piece of each cube of `cube_size` voxels a side.

    `cube_size` 1 is the graph itself. Otherwise it is at least 3, so that only adjacent cubes are coupled.
    With `split_necks` off there is one function a cube, which bounds the cost whatever the shape.
    """

    def __init__(self, graph: VoxelGraph, cube_size: int, split_necks: bool = True) -> None:
        self.cube_size, self.is_exact = cube_size, cube_size == 1
        degree, adjacency = graph.degree.astype(float), graph.adjacency()
        if self.is_exact:
            basis, cells = sparse.eye_array(len(graph), format="csr"), graph.voxels
        else:
            basis, cells = _smoothed_basis(graph, adjacency, cube_size, split_necks)
        transposed = basis.T.tocsr()
        self.mass = transposed @ (sparse.diags_array(degree, format="csr") @ basis)
        coupling = transposed @ adjacency @ basis
        self.stiffness = self.mass - coupling
        self.dissection = Dissection(self.mass + coupling, cells)
        self.basis = basis.astype(np.float32)

    def count_below(self, limit: float) -> int:
        return self.dissection.count_negative(self.stiffness - limit * self.mass)

    @cached_property
    def _factors(self) -> Cholesky:
        return self.dissection.factorise(self.stiffness + SHIFT * self.mass)

    def correct(self, residuals: np.ndarray) -> np.ndarray:
        """The coarse solution, on the voxels, of Laplace's equation with these right-hand sides."""
        return self.basis @ self._factors.solve(self.basis.T @ residuals).astype(np.float32)

    def lowest_modes(self, n_modes: int, n_needed: int, limit: float) -> np.ndarray:
        """`n_modes` coarse vectors by subspace iteration. `n_needed` are known to lie below `limit`."""
        modes = np.random.default_rng(0).standard_normal((self.mass.shape[0], n_modes))
        weighted = self.mass @ modes
        for iteration in range(MAX_ITERATIONS):
            modes = self._factors.solve(weighted)
            shifted = modes.T @ weighted
            weighted = self.mass @ modes
            values, rotation = linalg.eigh(shifted, modes.T @ weighted)
            weighted = weighted @ rotation
            if iteration >= 3 and values[n_needed - 1] - SHIFT < 1.1 * limit:
                break
        return (modes @ rotation).astype(np.float32)


def _smoothed_basis(
    graph: VoxelGraph, adjacency: sparse.csr_array, cube_size: int, split_necks: bool
) -> tuple[sparse.csr_array, np.ndarray]:
    """The (voxels, pieces) basis after one Jacobi step, and the cube of each piece."""
    cells = graph.voxels // cube_size
    owner = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    if split_necks:
        owner = join_pieces(graph.neighbours, owner, _strong_edges(graph))
    used = np.bincount(owner) > 0
    piece = (np.cumsum(used, dtype=np.int32) - 1)[owner]
    piece_cells = np.empty((used.sum(), 3), int)
    piece_cells[piece] = cells
    indicator = sparse.csr_array((np.ones(len(graph)), piece, np.arange(len(graph) + 1, dtype=np.int32)))
    spread = adjacency @ indicator
    spread.data *= np.repeat(JACOBI_WEIGHT / graph.degree.astype(float), np.diff(spread.indptr))
    return (1 - JACOBI_WEIGHT) * indicator + spread, piece_cells


def _strong_edges(graph: VoxelGraph) -> np.ndarray:
    """For each node, a bit for each slot whose edge lies in at least `STRONG_TRIANGLES` triangles."""
    bits = (1 << np.arange(len(OFFSETS))).astype(np.int32)
    occupied = graph.present() @ bits
    strong = np.zeros(len(graph), np.int32)
    for bit, offset in zip(bits, OFFSETS, strict=True):
        adjacent = np.isin(((OFFSETS - offset) ** 2).sum(axis=1), (1, 2))
        triangles = np.bitwise_count(occupied & bits[adjacent].sum(dtype=np.int32))
        strong |= bit * (triangles >= STRONG_TRIANGLES)
    return strong & occupied
