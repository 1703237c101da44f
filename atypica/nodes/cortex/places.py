"""The controls' mean and spread of a vector at each place in the template, gathered one person at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from atypica.nodes.volumes import FWHM_PER_SIGMA, Volume, transform_points

# One hemisphere in cells of 3 mm. Both are pooled in it, since the template is symmetric.
CELL_MM, SHAPE = 3.0, (27, 67, 51)
AFFINE = np.array([[CELL_MM, 0, 0, 1.5], [0, CELL_MM, 0, -114], [0, 0, CELL_MM, -60], [0, 0, 0, 1]])
# A spread is harder to estimate than a mean, so it borrows from further around.
MEAN_FWHM_MM, SPREAD_FWHM_MM = 6.0, 10.0
# Where the controls have less junction than this, in mm² to a cell, the whole cortex's figures take over.
PRIOR_AREA = 3.0


def _folded(places: np.ndarray) -> np.ndarray:
    return np.stack([np.abs(places[:, 0]), places[:, 1], places[:, 2]])


@dataclass(frozen=True, eq=False)
class LocalNorm:
    """`moments` is (*SHAPE, 2 x components): the means, then the variances."""

    moments: np.ndarray

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances, each (vertices, components)."""
        mean, variance = np.split(Volume(self.moments, AFFINE).sample(_folded(places), mode="nearest"), 2)
        return mean.T, variance.T


class Tally:
    """Sums by cell, so its memory does not depend on how many people are added."""

    def __init__(self, components: int) -> None:
        self._sums = np.zeros((1 + 2 * components, *SHAPE))

    def add(self, places: np.ndarray, areas: np.ndarray, values: np.ndarray) -> None:
        voxels = transform_points(np.linalg.inv(AFFINE), _folded(places)).round().astype(np.intp)
        cells = np.ravel_multi_index(tuple(voxels), SHAPE, mode="clip")
        for total, column in zip(self._sums, (1, *values.T, *values.T**2), strict=True):
            total += np.bincount(cells, areas * column, total.size).reshape(SHAPE)

    def norm(self, local: bool) -> LocalNorm:
        """Unless `local`, it is the whole cortex's at every place."""
        area, (first, second) = self._sums[0], np.split(self._sums[1:], 2)

        def average(sums: np.ndarray, fwhm: float) -> np.ndarray:
            overall = sums.sum(axis=(1, 2, 3), keepdims=True) / area.sum()
            near, weight = (_smooth(each, fwhm) * local for each in (sums, area))
            return (near + PRIOR_AREA * overall) / (weight + PRIOR_AREA)

        mean = average(first, MEAN_FWHM_MM)
        variance = average(second - 2 * mean * first + mean**2 * area, SPREAD_FWHM_MM)
        return LocalNorm(np.moveaxis(np.concatenate([mean, variance]), 0, -1).astype(np.float32))


def _smooth(sums: np.ndarray, fwhm: float) -> np.ndarray:
    return ndimage.gaussian_filter(sums, fwhm / FWHM_PER_SIGMA / CELL_MM, axes=(-3, -2, -1))
