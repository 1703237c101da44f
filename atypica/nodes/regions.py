"""Names for places in the template, from an atlas."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from atypica.nodes.volumes import Volume, transform_points

NEAR_MM = 8.0
MIDLINE_MM = 3.0
UNLABELLED = "outside the atlas"
_SIDE = re.compile(r"[ _-](L|R|left|right)$|^(left|right|lh|rh)[ _.-]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Atlas:
    """Labels on the template's grid, and the name of each one that occurs in the brain."""

    labels: Volume
    names: dict[int, str]

    def name_at(self, voxel: np.ndarray) -> str:
        """The region there, else `near` one within a few millimetres, since atlases leave white matter blank."""
        if label := int(self.labels.data[tuple(voxel)]):
            return self.names[label]
        labelled = np.argwhere(self.labels.data)
        distances = np.linalg.norm((labelled - voxel) * self.labels.spacing, axis=1)
        if distances.min(initial=np.inf) > NEAR_MM:
            return UNLABELLED
        return f"near {self.names[int(self.labels.data[tuple(labelled[distances.argmin()])])]}"

    def names_within(self, mask: np.ndarray, most: int = 3) -> list[str]:
        """The regions that hold most of a mask, largest share first."""
        labels, counts = np.unique(self.labels.data[mask & (self.labels.data > 0)], return_counts=True)
        order = np.argsort(-counts, kind="stable")[:most]
        return [
            self.names[int(labels[rank])]
            for rank in order
            if counts[rank] >= min(0.05 * counts.sum(), counts.max() / 2)
        ]

    def averaging(self, point_of_voxel: np.ndarray, points: int) -> sparse.csr_array:
        """The matrix that takes a lattice's vector to its mean in each region, in the order of `names`."""
        labelled = self.labels.data > 0
        rows = np.searchsorted(list(self.names), self.labels.data[labelled])
        weights = 1 / np.bincount(rows, minlength=len(self.names))[rows]
        return sparse.csr_array((weights, (rows, point_of_voxel[labelled])), shape=(len(self.names), points))


def locate_cluster(mask: np.ndarray, statistic: Volume, atlas: Atlas | None, midline: float = 0) -> dict[str, Any]:
    """Where a cluster lies, and its `peak` value. `mask` and the atlas are on the statistic's grid."""
    voxels = np.argwhere(mask)
    peak = voxels[np.abs(statistic.data[mask]).argmax()]
    return {
        "region": atlas and atlas.name_at(peak),
        "side": side_of(transform_points(statistic.affine, voxels.T)[0] - midline),
        **dict(zip(("peak_x", "peak_y", "peak_z"), transform_points(statistic.affine, peak).tolist(), strict=True)),
        "peak": float(statistic.data[tuple(peak)]),
        "volume_ml": len(voxels) * statistic.voxel_ml,
        "overlaps": atlas and ", ".join(atlas.names_within(mask)),
    }


def side_of(x: np.ndarray) -> str:
    """From the x coordinates of a cluster's voxels, in millimetres from the midline."""
    left, right = np.mean(x < -MIDLINE_MM), np.mean(x > MIDLINE_MM)
    if min(left, right) > 0.2:
        return "both"
    return "midline" if max(left, right) < 0.5 else "left" if left > right else "right"


def without_side(name: str) -> str:
    return _SIDE.sub("", name).replace("_", " ")
