"""The number of negative eigenvalues of a sparse symmetric matrix on a grid, without finding any.

By Sylvester's law it is the number of negative pivots of an LDL' factorisation. This one is multifrontal,
in nested-dissection order (George 1973; Duff and Reid 1983). SciPy's SuperLU does not serve: it pivots
either stably or symmetrically, keeps factors that a count does not need, and cannot tell its cost beforehand.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from atypica.nodes.spectra.kernels import add_update

LEAF_SIZE = 96
SMALLEST_SIDE = 0.25  # A cut leaves at least this share of the unknowns on each side, where one can.


@dataclass(frozen=True)
class Front:
    """Unknowns `start:stop` of the new order are eliminated together, which couples those in `boundary`."""

    start: int
    stop: int
    n_children: int
    boundary: np.ndarray


class Dissection:
    """An elimination order for every matrix whose entries lie within `pattern`.

    `cells` (n, 3) places the unknowns on a grid. Planes of cells become separators, so the order is good
    when only adjacent cells are coupled; it is only valid then.
    """

    def __init__(self, pattern: sparse.csr_array, cells: np.ndarray) -> None:
        groups: list[tuple[np.ndarray, int]] = []
        _dissect(np.arange(len(cells)), cells.T, groups)
        self.order = np.concatenate([members for members, _ in groups])
        self.fronts = _trace_fronts(self._reorder(pattern), groups)

    @property
    def operations(self) -> float:
        """Floating-point operations that one factorisation takes."""
        inner = np.array([len(front.boundary) for front in self.fronts], float)
        outer = inner + [front.stop - front.start for front in self.fronts]
        return float((outer**3 - inner**3).sum() / 3)

    def count_negative(self, matrix: sparse.csr_array) -> int:
        return sum(negative for negative, _, _ in self._eliminate(matrix))

    def factorise(self, matrix: sparse.csr_array) -> "Cholesky":
        """The factors of a positive definite matrix."""
        factors = []
        for front, (negative, lower, below) in zip(self.fronts, self._eliminate(matrix), strict=True):
            if negative:
                raise linalg.LinAlgError("The matrix is not positive definite.")
            factors.append((front, lapack.dtrtri(lower, lower=True)[0], below))
        return Cholesky(self.order, factors)

    def _reorder(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[self.order][:, self.order]

    def _eliminate(self, matrix: sparse.csr_array) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        matrix = self._reorder(matrix)
        place = np.empty(len(self.order), np.int64)
        pending: list[tuple[np.ndarray, np.ndarray]] = []
        for front in self.fronts:
            panel, rest = _assemble(matrix, front, place)
            for _ in range(front.n_children):
                boundary, update = pending.pop()
                add_update(update, place[boundary], panel, rest)
            yield _pivot(panel, rest)
            pending.append((front.boundary, rest))


@dataclass(frozen=True)
class Cholesky:
    """For each front, the inverse of its triangle and the block below that."""

    order: np.ndarray
    factors: list[tuple[Front, np.ndarray, np.ndarray]]

    def solve(self, block: np.ndarray) -> np.ndarray:
        x = block[self.order].astype(float, copy=False)
        for front, inverse, below in self.factors:
            x[front.start : front.stop] = part = inverse @ x[front.start : front.stop]
            x[front.boundary] -= below @ part
        for front, inverse, below in reversed(self.factors):
            part = x[front.start : front.stop] - below.T @ x[front.boundary]
            x[front.start : front.stop] = inverse.T @ part
        solution = np.empty_like(x)
        solution[self.order] = x
        return solution


def _dissect(members: np.ndarray, axes: np.ndarray, groups: list[tuple[np.ndarray, int]]) -> int:
    """Append (unknowns, number of children), children first. Returns how many trees were added."""
    side = _best_cut(axes[:, members]) if len(members) > LEAF_SIZE else None
    if side is None:
        groups.append((members, 0))
        return 1
    n_children = _dissect(members[side < 0], axes, groups) + _dissect(members[side > 0], axes, groups)
    if side.all():
        return n_children
    groups.append((members[side == 0], n_children))
    return 1


def _best_cut(axes: np.ndarray) -> np.ndarray | None:
    """Signed distances to the plane that separates most at least cost; None if no plane has two sides."""
    best, side = (True, np.inf), None
    for position in axes - axes.min(axis=1, keepdims=True):
        counts = np.bincount(position)
        if len(counts) < 3:
            continue
        before = np.cumsum(counts)[:-2]
        after = len(position) - before - counts[1:-1]
        lopsided = np.minimum(before, after) < SMALLEST_SIDE * (before + after)
        cost = (counts[1:-1] + 1) / (before * after)
        plane = np.lexsort((cost, lopsided))[0]
        if (lopsided[plane], cost[plane]) < best:
            best, side = (lopsided[plane], cost[plane]), position - (plane + 1)
    return side


def _trace_fronts(pattern: sparse.csr_array, groups: list[tuple[np.ndarray, int]]) -> list[Front]:
    fronts: list[Front] = []
    pending: list[np.ndarray] = []
    start = 0
    for members, n_children in groups:
        stop = start + len(members)
        own = pattern.indices[pattern.indptr[start] : pattern.indptr[stop]]
        inherited = [pending.pop() for _ in range(n_children)]
        reached = np.concatenate([own, *inherited])
        pending.append(np.unique(reached[reached >= stop]))
        fronts.append(Front(start, stop, n_children, pending[-1]))
        start = stop
    return fronts


def _assemble(matrix: sparse.csr_array, front: Front, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The front's own entries, as its pivot columns and the rest. Notes each unknown's row in `place`."""
    n_pivots, n_boundary = front.stop - front.start, len(front.boundary)
    place[front.start : front.stop] = np.arange(n_pivots)
    place[front.boundary] = np.arange(n_pivots, n_pivots + n_boundary)
    starts = matrix.indptr[front.start : front.stop + 1]
    rows, values = matrix.indices[starts[0] : starts[-1]], matrix.data[starts[0] : starts[-1]]
    columns = np.repeat(np.arange(n_pivots), np.diff(starts))
    new = rows >= front.start
    panel = np.zeros((n_pivots + n_boundary, n_pivots), order="F")
    panel[place[rows[new]], columns[new]] = values[new]
    return panel, np.zeros((n_boundary, n_boundary), order="F")


def _pivot(panel: np.ndarray, rest: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Turn `rest` into its Schur complement. Returns the negative pivots and the factor's two blocks."""
    pivots, below = panel[: panel.shape[1]], panel[panel.shape[1] :]
    lower, failed = lapack.dpotrf(pivots, lower=True)
    if failed:
        del lower
        return _pivot_indefinite(pivots, below, rest)
    if rest.size:
        below = blas.dtrsm(1.0, lower, below, side=1, lower=True, trans_a=True)
        blas.dsyrk(-1.0, below, beta=1.0, c=rest, lower=True, overwrite_c=True)
    return 0, lower, below


def _pivot_indefinite(pivots: np.ndarray, below: np.ndarray, rest: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Bunch-Kaufman pivoting, with each 2 x 2 pivot rotated to its eigenvalues."""
    n_work = int(lapack.dsytrf_lwork(len(pivots), lower=True)[0])
    lower, swaps, _ = lapack.dsytrf(pivots, lower=True, lwork=n_work)
    lower, couplings, _ = lapack.dsyconv(lower, swaps, lower=True, way=0, overwrite_a=True)
    order, pairs = _read_swaps(swaps)
    values = lower.diagonal().copy()
    blocks = values[pairs][:, :, None] * np.eye(2) + couplings[pairs[:, 0], None, None] * (1 - np.eye(2))
    values[pairs], rotations = np.linalg.eigh(blocks)
    if not values.all():
        raise linalg.LinAlgError("A pivot is exactly zero.")
    if rest.size:
        below = blas.dtrsm(1.0, lower, below[:, order], side=1, lower=True, trans_a=True, diag=True)
        below[:, pairs] = np.einsum("rpi,pij->rpj", below[:, pairs], rotations)
        below /= np.sqrt(np.abs(values))
        negative = below[:, values < 0]
        below[:, values < 0] = 0
        blas.dsyrk(-1.0, below, beta=1.0, c=rest, lower=True, overwrite_c=True)
        if negative.size:
            blas.dsyrk(1.0, negative, beta=1.0, c=rest, lower=True, overwrite_c=True)
    return int((values < 0).sum()), lower, below


def _read_swaps(swaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK's interchanges as a permutation, and the (n, 2) positions of the 2 x 2 pivots."""
    pairs = np.flatnonzero(swaps < 0).reshape(-1, 2)
    targets = np.abs(swaps) - 1
    targets[pairs[:, 0]] = pairs[:, 0]
    order = np.arange(len(swaps))
    for position in np.flatnonzero(targets != order):
        order[[position, targets[position]]] = order[[targets[position], position]]
    return order, pairs
