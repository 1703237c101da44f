"""Fragility: how many eigenvalues of a voxel graph's normalised Laplacian lie below 0.001, zeros included.

Smith et al. ask an eigensolver. Here each connected component is counted apart. Most are too small to have
any low eigenvalue but their zero. For a large one, inertia on a coarse level tells how many modes could be
low, and those few are checked on the voxels. Every step has a cost that is known and capped beforehand.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import linalg

from atypica.nodes.spectra.coarse import CoarseLevel
from atypica.nodes.spectra.graph import VoxelGraph, components
from atypica.nodes.spectra.kernels import N_NEIGHBOURS, WIDTH
from atypica.nodes.spectra.refine import RitzSpace

NEAR_ZERO = 0.001
CUBE_SIZE = 4
MARGIN = 2  # Cubes of that size overestimate an eigenvalue by less than this factor.
TOLERANCE = 1e-3  # Relative, on the eigenvalues that are reported.
GUARD_MODES = 3
DENSE_VOXELS = 400
UNCOARSENED_VOXELS = 3000
MAX_MODES = 256
MAX_OPERATIONS = 1e11


class Method(IntEnum):
    """How a count was reached, best first. None of them can count too many."""

    EXACT = 0
    MULTILEVEL = 1
    LOWER_BOUND = 2


@dataclass(frozen=True)
class LowSpectrum:
    """`eigenvalues` are those below the limit, ascending, with NaN last for any counted but not computed.

    `algebraic_connectivity` is the smallest positive eigenvalue, as in the paper; NaN if none is known.
    """

    n_components: int
    eigenvalues: np.ndarray
    algebraic_connectivity: float
    method: Method

    @property
    def fragility(self) -> int:
        return len(self.eigenvalues)


def low_spectrum(
    mask: np.ndarray, limit: float = NEAR_ZERO, *, exact: bool = False, eigenvalues: bool = False
) -> LowSpectrum:
    """The low end of the spectrum of a 3D boolean mask's graph. An isolated voxel gives one zero.

    `exact` counts by factorising the whole matrix, at any cost. Without `eigenvalues`, the positive ones
    are counted but left as NaN.
    """
    n_components, parts = 0, []
    smallest = np.inf
    for size, component in components(mask):
        n_components += 1
        if _least_connectivity(size) < max(limit, smallest):
            parts.append(_component_spectrum(VoxelGraph.from_mask(component), limit, exact, eigenvalues))
            smallest = np.fmin(smallest, np.nan_to_num(parts[-1].algebraic_connectivity))
    positive = np.concatenate([[], *(part.eigenvalues[1:] for part in parts)])
    return LowSpectrum(
        n_components,
        np.append(np.zeros(n_components), np.sort(positive) if eigenvalues else positive * np.nan),
        float(np.min([part.algebraic_connectivity for part in parts])) if parts else np.nan,
        max((part.method for part in parts), default=Method.EXACT),
    )


def _least_connectivity(size: int) -> float:
    """4 / (diameter x sum of degrees) bounds a connected graph's positive eigenvalues from below."""
    return 4 / ((size - 1) * size * min(size - 1, N_NEIGHBOURS)) if size > 1 else np.inf


def _component_spectrum(graph: VoxelGraph, limit: float, exact: bool, accurate: bool) -> LowSpectrum:
    if len(graph) <= DENSE_VOXELS:
        return _dense_spectrum(graph, limit)
    coarse = _affordable_level(graph)
    values, settled = _refined_values(graph, coarse, limit, accurate)
    count, method = int((values < limit).sum()), Method.MULTILEVEL
    if exact or coarse.is_exact or not settled:
        level = coarse if coarse.is_exact else CoarseLevel(graph, 1)
        if exact or level.dissection.operations <= 3 * MAX_OPERATIONS:
            count, method = level.count_below(limit), Method.EXACT
        else:
            count, method = max(count, coarse.count_below(limit)), Method.LOWER_BOUND
    known = values[values < limit][:count] if settled else np.zeros(1)
    padded = np.append(known, np.full(count - len(known), np.nan))
    return LowSpectrum(1, padded, float(values[1]) if settled else np.nan, method)


def _dense_spectrum(graph: VoxelGraph, limit: float) -> LowSpectrum:
    scale = graph.degree.astype(float) ** -0.5
    values = linalg.eigvalsh(np.eye(len(graph)) - scale[:, None] * graph.adjacency().toarray() * scale)
    return LowSpectrum(1, values[values < limit], float(values[1]), Method.EXACT)


def _affordable_level(graph: VoxelGraph) -> CoarseLevel:
    if len(graph) <= UNCOARSENED_VOXELS:
        return CoarseLevel(graph, 1)
    cube_size = CUBE_SIZE
    while (level := CoarseLevel(graph, cube_size, cube_size < 8)).dissection.operations > MAX_OPERATIONS:
        cube_size = cube_size * 3 // 2
    return level


def _refined_values(graph: VoxelGraph, coarse: CoarseLevel, limit: float, accurate: bool) -> tuple[np.ndarray, bool]:
    """Upper bounds on the lowest eigenvalues, and whether they settled. None if there are too many."""
    reach = limit * MARGIN * max(1, coarse.cube_size / CUBE_SIZE)
    n_candidates = coarse.count_below(reach)
    n_modes = -(-(n_candidates + GUARD_MODES) // WIDTH) * WIDTH
    if n_modes > min(MAX_MODES, coarse.mass.shape[0]):
        return np.empty(0), False
    space = RitzSpace(graph, coarse, coarse.lowest_modes(n_modes, n_candidates, reach))
    settled = space.settle(limit, accurate, TOLERANCE)
    return space.values, settled
