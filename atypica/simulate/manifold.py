"""The synthetic data of Tilquin et al. 2019, section 3.1: a noisy half-sphere in 100 dimensions."""

import numpy as np

DIMENSIONS = 100
SIGMA = 0.15 / np.sqrt(DIMENSIONS)
ANOMALY = 4 * SIGMA


class HalfSphere:
    """A half-sphere of dimension `d`, in d + 1 coordinates, mapped orthonormally into the data space."""

    def __init__(self, d: int, random: np.random.Generator) -> None:
        self.random = random
        self.basis = np.linalg.qr(random.normal(size=(DIMENSIONS, d + 1)))[0].T

    def sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Noisy points, and the same without noise."""
        points = self.random.normal(size=(count, len(self.basis)))
        points[:, -1] = np.abs(points[:, -1])
        clean = points / np.linalg.norm(points, axis=1, keepdims=True) @ self.basis
        return clean + self.random.normal(0, SIGMA, clean.shape), clean


def abnormal_components(controls: np.ndarray, percent: int) -> np.ndarray:
    """A mask of the `percent` % of components that vary most in the controls."""
    mask = np.zeros(controls.shape[1], bool)
    mask[np.argsort(controls.var(axis=0))[::-1][: round(len(mask) * percent / 100)]] = True
    return mask
