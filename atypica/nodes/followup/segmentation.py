"""White-matter lesions in one FLAIR scan: brighter than this scan's grey matter, and set in white matter.

The paper does not say how it finds lesions. Values are in units of grey matter (see `contrast`).
"""

import numpy as np

from atypica.nodes.followup.contrast import FLUID, TISSUE, local_mean, spread
from atypica.nodes.followup.regions import regions
from atypica.nodes.volumes import Volume

# Standard deviations of grey matter above its median.
OUTLINE_SD, PEAK_SD = 1.8, 3.5
OUTLINE_SD_IN_GREY, PEAK_SD_IN_GREY = 4.0, 6.0
DEEP_BONUS_SD = 0.7
LEAST_T1W_CONTRAST = 1.05  # white over grey matter
_LEAST_WHITE = 0.3


def _white_and_grey(t1w: np.ndarray, prior: np.ndarray, tissue: np.ndarray) -> tuple[float, float]:
    samples = (t1w[tissue & part] for part in (prior > 0.9, prior < 0.1))
    white, grey = (float(np.median(values)) if values.size else np.nan for values in samples)
    return white, grey


def white_matter_from_t1w(t1w: Volume, flair: Volume, prior: np.ndarray, brain: np.ndarray) -> np.ndarray | None:
    """Lower the template's chance of white matter where the T1w scan, on the FLAIR's grid, shows grey.

    Lesions look grey in T1w, so voxels bright in FLAIR take their neighbours' answer. The chance is never
    raised: that would take in the bright cortex beside white matter. None means that the T1w scan
    does not show white matter where it should be.
    """
    normal = brain & (flair.data > TISSUE) & (flair.data < 1.1) & (t1w.data > 0)
    white, grey = _white_and_grey(t1w.data, prior, normal)
    if not white > LEAST_T1W_CONTRAST * grey:
        return None
    surplus = t1w.like((t1w.data > (white + grey) / 2) - prior)
    return prior + 0.5 * np.minimum(local_mean(surplus, normal, fwhm=6.0), 0)


def brightness_score(flair: np.ndarray, brain: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Standard deviations above the scan's grey matter, with a bonus where no grey matter can be."""
    grey = flair[brain & (flair > TISSUE) & (white > 0.1) & (white < 0.4)]
    deep = np.clip((white - 0.8) / 0.2, 0, 1)
    return (flair - float(np.median(grey))) / spread(grey) + DEEP_BONUS_SD * deep


def segment_lesions(flair: Volume, brain: np.ndarray, white: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`flair` is lightly denoised, and `white` is the chance of white matter at each of its voxels.

    Where a lesion is `known` from another visit, a faint one counts too.
    """
    score = brightness_score(flair.data, brain, white)
    candidates = brain & (score > np.where((white > _LEAST_WHITE) | known, OUTLINE_SD, OUTLINE_SD_IN_GREY))
    solid = brain & (flair.data > FLUID)
    lesions = np.zeros(flair.shape, bool)
    for region in regions(flair.like(candidates), (score > PEAK_SD) | known):
        is_strong = region.values(score).max() > PEAK_SD_IN_GREY
        if region.values(known).mean() > 0.5 or region.is_in_lesion_territory(white, solid, is_strong):
            lesions[region.box] |= region.inside
    return lesions
