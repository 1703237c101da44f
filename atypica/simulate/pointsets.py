"""Point sets with a known warp between them, for testing point matching."""

import numpy as np
from scipy.spatial.distance import cdist


def standardised(points: np.ndarray) -> np.ndarray:
    """Centred, with a root-mean-square radius of 1."""
    return (points - points.mean(axis=0)) / np.sqrt(points.var(axis=0).sum())


def lobed_surface(count: int, rng: np.random.Generator) -> np.ndarray:
    """Random points on a closed 3D surface with no symmetry."""
    direction = rng.normal(size=(count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    x, y, z = direction.T
    radius = 1 + 0.25 * np.sin(4 * x + 1) * np.cos(3 * y) + 0.2 * np.sin(5 * z + 2 * x)
    return standardised(direction * radius[:, None] * [1.3, 1.0, 0.8])


def warped(points: np.ndarray, amount: float, rng: np.random.Generator) -> np.ndarray:
    """Standardised `points` moved by Gaussian bumps (not a thin-plate spline), by `amount` on average."""
    centres = rng.normal(scale=0.8, size=(12, points.shape[1]))
    shift = np.exp(-cdist(points, centres, "sqeuclidean") / 2) @ rng.normal(size=centres.shape)
    shift -= shift.mean(axis=0)
    return points + amount * shift / np.linalg.norm(shift, axis=1).mean()


def spoiled(
    points: np.ndarray, rng: np.random.Generator, noise: float = 0, missing: float = 0, outliers: float = 0
) -> np.ndarray:
    """`points` shuffled, with noise, one end cut off, and clutter that makes up `outliers` of the result."""
    height = points @ rng.normal(size=points.shape[1])
    kept = points[height >= np.quantile(height, missing)]
    kept = kept + rng.normal(scale=noise, size=kept.shape)
    count = round(len(kept) * outliers / (1 - outliers))
    clutter = rng.uniform(points.min(axis=0), points.max(axis=0), size=(count, points.shape[1]))
    return rng.permutation(np.vstack([kept, clutter]))
