"""One scan's features at each threshold (Smith et al. 2014, section 2).

The brain is divided by a reference intensity, and the tissue at `theta` is every voxel at or above it.
The paper's reference is the maximum, and its voxel edges are 1 / n of the grid. Both depend on the scanner,
so a percentile and true voxel sizes may be given instead.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import ndimage

from atypica.errors import InputError
from atypica.nodes.spectra.fragility import low_spectrum

THETAS = tuple(step / 100 for step in range(60, 81))
# White matter is well over a third of a brain, and the lowest threshold is meant to take all of it.
LEAST_TISSUE_SHARE = 0.25


def relative_intensity(brain: np.ndarray, percentile: float = 100) -> np.ndarray:
    """The image over a percentile of its positive voxels; 100 is the paper's maximum."""
    brain = np.where(np.isfinite(brain), brain, 0).astype(float)
    if not (brain > 0).any():
        raise InputError("The extracted brain has no positive voxel. Check the scan and its brain mask.")
    return brain / np.percentile(brain[brain > 0], percentile)


def surface_area(tissue: np.ndarray, edges: Sequence[float]) -> float:
    """The area of the faces that part tissue from anything else, the grid's border included."""
    padded = np.pad(tissue, 1)
    n_faces = [np.count_nonzero(np.diff(padded, axis=axis)) for axis in range(3)]
    return float(np.dot(n_faces, np.prod(edges) / np.asarray(edges)))


def measure(
    relative: np.ndarray,
    voxel_size: Sequence[float] | None = None,
    *,
    thetas: Sequence[float] = THETAS,
    exact: bool = False,
    eigenvalues: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row of features for each theta, and a row for each eigenvalue below 0.001 if those are asked for.

    Areas and volumes are in the units of `voxel_size`, or relative to the grid without one.
    """
    edges = [1 / n for n in relative.shape] if voxel_size is None else voxel_size
    for box in ndimage.find_objects((relative >= min(thetas)).astype(np.uint8)):
        relative = relative[box]
    relative = np.ascontiguousarray(relative)
    rows, spectrum_rows = [], []
    for theta in thetas:
        tissue = relative >= theta
        spectrum = low_spectrum(tissue, exact=exact, eigenvalues=eigenvalues)
        rows.append(
            {
                "theta": theta,
                "surface_area": surface_area(tissue, edges),
                "volume": tissue.sum() * np.prod(edges),
                "n_components": spectrum.n_components,
                "fragility": spectrum.fragility,
                "algebraic_connectivity": spectrum.algebraic_connectivity,
                "n_voxels": tissue.sum(),
                "fragility_method": spectrum.method.name.lower(),
            }
        )
        if eigenvalues:
            spectrum_rows += [(theta, rank, value) for rank, value in enumerate(spectrum.eigenvalues, 1)]
    return pd.DataFrame(rows), pd.DataFrame(spectrum_rows, columns=["theta", "rank", "eigenvalue"])


def feature_warnings(relative: np.ndarray, features: pd.DataFrame) -> list[str]:
    """Reasons not to take these features at face value."""
    warnings = []
    lowest = features.loc[features["theta"].idxmin()]
    share = lowest["n_voxels"] / np.count_nonzero(relative > 0)
    if share < LEAST_TISSUE_SHARE:
        warnings.append(
            f"Only {share:.1%} of the brain passes theta = {lowest['theta']:.2f}, so the features do not "
            "describe white matter: a few bright voxels (a vessel, fat or noise) set the reference "
            "intensity. Run all scans with a lower --spectra-percentile, such as 99."
        )
    bounded = features.loc[features["fragility_method"] == "lower_bound", "theta"]
    if len(bounded):
        warnings.append(
            f"Fragility is only a lower bound at theta = {', '.join(f'{theta:.2f}' for theta in bounded)}: "
            "the tissue is too large and broken to count in bounded time. Check the scan for noise, or "
            "use --spectra-exact."
        )
    return warnings
