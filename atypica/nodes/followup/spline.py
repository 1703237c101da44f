"""Thin-plate splines in 2D and 3D (Esfandiarkhani and Mahdavifar 2018, eq. 13 to 19).

Points are rows of (n, 2) or (n, 3) arrays, in any one unit. Departures from the paper: the kernel is
r^2 log r in 2D and -r in 3D; points carry weights; the linear part can be drawn toward the identity;
and there may be fewer control points than data points, so eq. 18 and 19 become one small linear system.
With every point a control point, the solution is the paper's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from atypica.errors import InputError

_BLOCK = 4096  # points mapped at once, which bounds memory


def checked_points(points: np.ndarray, name: str) -> np.ndarray:
    """`points` as floats, or an error if they cannot determine a transform."""
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"The {name} points have shape {points.shape}: give an (n, 2) or (n, 3) array.")
    if not np.isfinite(points).all():
        raise InputError(f"The {name} points hold NaN or infinity: remove those rows.")
    dimension = points.shape[1]
    if len(points) <= dimension or np.linalg.matrix_rank(points - points[0]) < dimension:
        raise InputError(f"The {name} points do not span {dimension} dimensions: give more points, or fewer columns.")
    return points


def checked_pair(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    source, target = checked_points(source, "source"), checked_points(target, "target")
    if source.shape[1] != target.shape[1]:
        raise InputError(
            f"The source points are {source.shape[1]}D and the target points {target.shape[1]}D: "
            "give both the same number of columns."
        )
    return source, target


def kernel(points: np.ndarray, controls: np.ndarray) -> np.ndarray:
    distance = cdist(points, controls)
    return xlogy(distance**2, distance) if points.shape[1] == 2 else -distance


def spread_subset(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` distinct points, each the farthest from those before it."""
    chosen: list[np.ndarray] = []
    distance = cdist(points, points.mean(axis=0, keepdims=True))[:, 0]
    while len(chosen) < count and distance.max() > 0:
        point = points[distance.argmax()]
        to_point = cdist(points, point[None])[:, 0]
        distance = np.minimum(distance, to_point) if chosen else to_point
        chosen.append(point)
    return np.array(chosen)


@dataclass(frozen=True, eq=False)
class ThinPlateSpline:
    """x -> x + scale * ([1, u] @ affine + kernel(u, controls) @ warp), with u = (x - centre) / scale."""

    centre: np.ndarray
    scale: float
    controls: np.ndarray
    affine: np.ndarray
    warp: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        unit = (np.asarray(points, dtype=float) - self.centre) / self.scale
        shift = self.affine[0] + unit @ self.affine[1:]
        for start in range(0, len(unit), _BLOCK):
            block = slice(start, start + _BLOCK)
            shift[block] += kernel(unit[block], self.controls) @ self.warp
        return points + self.scale * shift


class SplineFitter:
    """Fits many splines from the same `source` points, as annealing needs.

    Penalties act in units of the source's root-mean-square radius, so a fit does not depend on the
    points' unit or origin.
    """

    def __init__(self, source: np.ndarray, max_controls: int) -> None:
        self.source = source
        self.centre = source.mean(axis=0)
        self.scale = float(np.sqrt(source.var(axis=0).sum()))
        unit = (source - self.centre) / self.scale
        self._controls = spread_subset(unit, max_controls)
        self._n_affine = source.shape[1] + 1
        # Eq. 16: warps in the span of Q2 have no affine part.
        q2 = linalg.qr(np.insert(self._controls, 0, 1, axis=1))[0][:, self._n_affine :]
        energy, modes = linalg.eigh(q2.T @ kernel(self._controls, self._controls) @ q2)
        # In these principal warps the bending energy is a plain sum of squares.
        usable = energy > 1e-12
        self._warps = q2 @ modes[:, usable] / np.sqrt(energy[usable])
        self.design = np.hstack([np.insert(unit, 0, 1, axis=1), kernel(unit, self._controls) @ self._warps])

    def solve(
        self, design: np.ndarray, shift: np.ndarray, weight: np.ndarray, bending: float, stretching: float
    ) -> np.ndarray:
        """Coefficients c that minimise sum(weight * |shift - design @ c|^2) and the two penalties.

        `design` is `self.design`, or means of its rows where points are pooled.
        """
        penalty = np.full(design.shape[1], bending)
        penalty[: self._n_affine] = stretching
        penalty[0] = 0
        root = np.sqrt(weight)[:, None]
        weighted = design * root
        normal = weighted.T @ weighted + np.diag(penalty + 1e-12)
        return linalg.cho_solve(linalg.cho_factor(normal), weighted.T @ (shift * root))

    def spline(self, coefficients: np.ndarray) -> ThinPlateSpline:
        affine, bends = np.split(coefficients / self.scale, [self._n_affine])
        return ThinPlateSpline(self.centre, self.scale, self._controls, affine, self._warps @ bends)
