"""The coarse level's few low modes, carried to the voxels and improved there (block Davidson).

Ritz values bound the eigenvalues from above and only fall, so a count of them only rises to the truth.
"""

import numpy as np
from scipy import linalg

from atypica.nodes.spectra.coarse import CoarseLevel
from atypica.nodes.spectra.graph import VoxelGraph
from atypica.nodes.spectra.kernels import WIDTH, chebyshev_step

FIRST_SMOOTHING = 8
CYCLE_SMOOTHING = 3
SPARE_COLUMNS = 4 * WIDTH
CHUNK = 16384  # Rows summed in float32 before the sum moves to float64.
DOUBTFUL = 0.2  # Ritz values this close above the limit are improved before they are believed.
SAFETY = 10  # A Ritz value may be this many times further from its eigenvalue than one cycle suggests.
MAX_ROUNDS = 25
TINY = 2e-5  # Float32 leaves an error near 1e-8 in every Ritz value, which matters below this.


class RitzSpace:
    """Vectors on a connected graph, and the Laplacian's eigenproblem projected on them."""

    def __init__(self, graph: VoxelGraph, coarse: CoarseLevel, coarse_modes: np.ndarray) -> None:
        self.graph, self.coarse, self.n_modes = graph, coarse, coarse_modes.shape[1]
        capacity = self.n_modes + SPARE_COLUMNS
        self.vectors = np.empty((len(graph), capacity), np.float32, order="F")
        self.stiffness, self.mass = np.zeros((2, capacity, capacity))
        self.size = 0
        for start in range(0, self.n_modes, WIDTH):
            block = coarse.basis @ coarse_modes[:, start : start + WIDTH]
            self._smooth(block, None, 0 if coarse.is_exact else FIRST_SMOOTHING)
            self._append(block)
        self._solve()

    def settle(self, limit: float, all_below: bool, tolerance: float) -> bool:
        """Improve until each Ritz value is on its final side of `limit`. False if that fails.

        The first positive one is also brought within the relative `tolerance`, or `all_below` the limit.
        """
        if len(self.values) < self.n_modes:
            return False  # Smoothing merged some modes.
        error = DOUBTFUL * self.values
        rank = np.arange(self.n_modes)
        for _ in range(MAX_ROUNDS):
            doubtful = (self.values >= limit) & (self.values - error < limit)
            reported = (rank == 1) | (all_below & (self.values < limit))
            rough = reported & (error > tolerance * self.values)
            active = np.flatnonzero((doubtful | rough) & (rank > 0))
            if not len(active):
                self._recompute_tiny()
                return True
            # A block costs the same however full it is, so the next most useful modes ride along.
            idle = np.setdiff1d(rank, active)
            idle = idle[np.argsort(np.abs(self.values[idle] - limit))]
            for modes in np.append(active, idle[: -len(active) % WIDTH]).reshape(-1, WIDTH):
                error[modes] = SAFETY * self._improve(modes)
        return False

    def _recompute_tiny(self) -> None:
        """As Rayleigh quotients of their own vectors, which are free of the larger modes' rounding."""
        for start in range(0, self.n_modes, WIDTH):
            modes = np.arange(start, start + WIDTH)
            if self.values[max(start, 1)] < TINY:
                block = self._ritz_vectors(modes)
                energy = _inner(block, self.graph.laplacian_times(block)).diagonal()
                self.values[modes] = energy / _inner(block, self.graph.degree[:, None] * block).diagonal()

    def _ritz_vectors(self, modes: np.ndarray) -> np.ndarray:
        return self.vectors[:, : self.size] @ self.rotation[:, modes].astype(np.float32)

    def _improve(self, modes: np.ndarray) -> np.ndarray:
        """Add the preconditioned residuals of these modes. Returns the energy of each correction."""
        if self.size + WIDTH > self.vectors.shape[1]:
            self._restart()
        block = self._ritz_vectors(modes)
        residual = self.graph.laplacian_times(block)
        block *= self.graph.degree[:, None]
        block *= self.values[modes].astype(np.float32)
        residual -= block
        correction = self._two_level_cycle(residual)
        energy = np.abs(_inner(correction, residual).diagonal())
        self._append(self._orthonormalise(correction))
        self._solve()
        return energy

    def _two_level_cycle(self, residual: np.ndarray) -> np.ndarray:
        correction = np.zeros_like(residual)
        self._smooth(correction, residual, CYCLE_SMOOTHING)
        correction += self.coarse.correct(residual - self.graph.laplacian_times(correction))
        self._smooth(correction, residual, CYCLE_SMOOTHING)
        return correction

    def _smooth(self, block: np.ndarray, target: np.ndarray | None, n_steps: int) -> None:
        """Fourth-kind Chebyshev smoothing of `(D - W) block = target`, in place (Lottes 2023)."""
        step, product = np.zeros_like(block), np.empty_like(block)
        for k in range(1, n_steps + 1):
            self.graph.laplacian_times(block, product)
            if target is not None:
                product -= target
            keep, gain = (2 * k - 3) / (2 * k + 1), (4 * k - 2) / (2 * k + 1)
            chebyshev_step(product, self.graph.degree, block, step, keep, gain)

    def _orthonormalise(self, block: np.ndarray) -> np.ndarray:
        """The part of `block` that is new to the space. Directions lost in rounding become zero columns."""
        vectors, degree = self.vectors[:, : self.size], self.graph.degree[:, None]
        overlap = _inner(vectors, degree * block)
        shares = linalg.pinvh(self.mass[: self.size, : self.size]) @ overlap
        block -= vectors @ shares.astype(np.float32)
        gram = _inner(block, degree * block)
        before = gram.diagonal() + (shares * overlap).sum(axis=0)
        return block @ _whiten(gram, before, 1e-5).astype(np.float32)

    def _append(self, block: np.ndarray) -> None:
        new = slice(self.size, self.size + WIDTH)
        for start in range(0, len(block), CHUNK):  # A transposition, so keep it within the cache.
            self.vectors[start : start + CHUNK, new] = block[start : start + CHUNK]
        self.size = new.stop
        products = self.graph.laplacian_times(block), self.graph.degree[:, None] * block
        for matrix, product in zip((self.stiffness, self.mass), products, strict=True):
            matrix[: self.size, new] = _inner(self.vectors[:, : self.size], product)
            matrix[new, : self.size] = matrix[: self.size, new].T

    def _solve(self) -> None:
        mass = self.mass[: self.size, : self.size]
        whitening = _whiten(mass, mass.diagonal(), 1e-3)
        whitening = whitening[:, whitening.any(axis=0)]
        values, rotation = linalg.eigh(whitening.T @ self.stiffness[: self.size, : self.size] @ whitening)
        self.values, self.rotation = values[: self.n_modes], whitening @ rotation[:, : self.n_modes]

    def _restart(self) -> None:
        """Keep only the Ritz vectors."""
        rotation, kept = self.rotation.astype(np.float32), slice(self.n_modes)
        for start in range(0, len(self.vectors), CHUNK):
            rows = self.vectors[start : start + CHUNK]
            rows[:, kept] = rows[:, : self.size] @ rotation
        self.size, self.rotation = self.n_modes, np.eye(self.n_modes)
        self.stiffness[kept, kept], self.mass[kept, kept] = np.diag(self.values), np.eye(self.n_modes)


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    total = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, len(left), CHUNK):
        total += left[start : start + CHUNK].T @ right[start : start + CHUNK]
    return total


def _whiten(gram: np.ndarray, squared_norms: np.ndarray, floor: float) -> np.ndarray:
    """`T` with `T' gram T = I`, but zero columns for directions under `floor` of those squared norms."""
    scale = 1 / np.sqrt(np.maximum(squared_norms, 1e-30))
    values, directions = linalg.eigh(scale[:, None] * gram * scale)
    return scale[:, None] * directions * np.where(values > floor, np.maximum(values, floor) ** -0.5, 0)
