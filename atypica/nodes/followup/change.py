"""Which differences between two matched FLAIR scans are changes in a lesion.

Subtraction alone marks every edge that is a little misplaced or cut by another slice. So a region counts
only if somewhere it is brighter than anything the other visit shows nearby, by well over the local noise,
and if it lies where lesions do: not in fluid, whose signal varies with flow, nor on the brain's surface.
Values are in units of grey matter (see `contrast`).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from atypica.errors import QualityError
from atypica.nodes.followup.contrast import FLUID, TISSUE, local_mean, spread
from atypica.nodes.followup.regions import regions
from atypica.nodes.followup.visit import MatchedPair
from atypica.nodes.volumes import Volume

LEAST_CONTRAST = 0.12
OUTLINE_SD, PEAK_SD, PEAK_SD_IN_GREY = 4.0, 4.0, 6.0
OUTLINE_SHARE = 0.2
LEAST_PEAK = 1.1
MOST_NOISE = 0.1
_DARKEST_TISSUE = 0.8
_NOISE_FWHM = 20.0


@dataclass(frozen=True, eq=False)
class Change:
    difference: Volume
    """Later minus earlier; zero outside the brain."""
    direction: Volume
    """1 where a lesion brightened, -1 where one faded, else 0."""
    noise: float
    """The difference's standard deviation in tissue."""
    threshold: float
    """The faintest difference that could count."""


def detect_change(pair: MatchedPair, white: np.ndarray) -> Change:
    """`white` is the chance of white matter at each voxel."""
    earlier, later, brain = pair.earlier, pair.later, pair.brain
    difference = later.like((later.data - earlier.data) * brain)
    tissue = brain & (np.minimum(earlier.data, later.data) > TISSUE)
    noise = spread(difference.data[tissue])
    if not noise <= MOST_NOISE:
        raise QualityError(
            f"the visits differ everywhere, by {noise:.0%} of the tissue's signal ({MOST_NOISE:.0%} is "
            "allowed), so a change would not stand out. Look at both scans for noise, motion or contrast."
        )
    squares = later.like(np.minimum(difference.data**2, (4 * noise) ** 2))
    local_noise = np.sqrt(np.maximum(local_mean(squares, tissue, _NOISE_FWHM, noise**2), noise**2))
    solid = brain & (np.minimum(earlier.data, later.data) > FLUID)
    threshold = max(LEAST_CONTRAST, OUTLINE_SD * noise)
    direction = np.zeros(later.shape, np.int8)
    for sign, bright, dark in ((1, later, earlier), (-1, earlier, later)):
        rise = bright.data - np.maximum(dark.data, _DARKEST_TISSUE)
        candidates = solid & (rise > threshold)
        excess = bright.data - nearby_maximum(dark, pair.tolerance)
        score = np.where((bright.data > LEAST_PEAK) & (excess > LEAST_CONTRAST), excess / local_noise, 0)
        for region in regions(later.like(candidates), score > PEAK_SD):
            if region.is_in_lesion_territory(white, solid, region.values(score).max() > PEAK_SD_IN_GREY):
                # Blur spreads a strong change, so its outline is drawn at a share of its own height.
                outlined = rise[region.box] > OUTLINE_SHARE * np.percentile(region.values(rise), 95)
                direction[region.box][region.inside & outlined] = sign
    return Change(difference, later.like(direction), noise, threshold)


def nearby_maximum(scan: Volume, reach: np.ndarray) -> np.ndarray:
    """The most that linear interpolation gives within `reach` mm along any axis."""
    result = scan.data
    for axis, voxels in enumerate(reach / scan.spacing):
        whole = int(voxels)
        near, far = (ndimage.maximum_filter1d(scan.data, 2 * n + 1, axis) for n in (whole, whole + 1))
        result = np.maximum(result, near + np.float32(voxels - whole) * (far - near))
    return result
