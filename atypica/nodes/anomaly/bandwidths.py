"""Widths of Gaussian kernels, by leave-one-out cross-validation."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from atypica.nodes.anomaly.projection import squared_distances

MOST_VALIDATED = 200


def kernel_weights(squares: np.ndarray, bandwidth: float) -> np.ndarray:
    """Rows that sum to one, from squared distances."""
    exponents = (squares.min(axis=1, keepdims=True) - squares) / (2 * bandwidth**2)
    # The floor keeps out denormal numbers, which are many times slower.
    weights = np.exp(np.maximum(exponents, -40).astype(np.float32))
    return weights / weights.sum(axis=1, keepdims=True, dtype=np.float64)


def density_bandwidth(points: np.ndarray) -> float:
    """The width under which the other points make each point most likely."""
    _, distances = _distances_to_others(points)
    if not (spread := np.sqrt(points.var(axis=0).sum())) > 0:
        return 1.0

    def loss(log_width: float) -> float:
        return points.shape[1] * log_width - logsumexp(-distances / (2 * np.exp(2 * log_width)), axis=1).mean()

    bounds = np.log(spread * 1e-3), np.log(spread * 2)
    return float(np.exp(minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.02}).x))


def regression_bandwidth(points: np.ndarray, targets: np.ndarray) -> float:
    """The width at which the other points' targets, averaged, come nearest to each point's own."""
    rows, distances = _distances_to_others(points)
    widths = (np.sqrt(distances.min(axis=1).mean()) or 1.0) * np.geomspace(0.1, 5, 14)
    errors = [((kernel_weights(distances, width) @ targets - targets[rows]) ** 2).sum() for width in widths]
    return float(widths[np.argmin(errors)])


def _distances_to_others(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, evenly spread, and their squared distances to all rows: infinite to themselves."""
    rows = np.unique(np.linspace(0, len(points) - 1, MOST_VALIDATED).astype(int))
    distances = squared_distances(points[rows], points)
    distances[np.arange(len(rows)), rows] = np.inf
    return rows, distances
