"""Connected regions of a mask, each with the shell of voxels around it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from atypica.nodes.volumes import Volume

SMALLEST_MM3 = 10.0
RIM_MM = 3.0
WHITE_MATTER = 0.45
ENCLOSED = 0.9


@dataclass(frozen=True, eq=False)
class Region:
    box: tuple[slice, ...]
    inside: np.ndarray
    spacing: np.ndarray

    def values(self, data: np.ndarray) -> np.ndarray:
        return data[self.box][self.inside]

    def is_in_lesion_territory(self, white: np.ndarray, solid: np.ndarray, is_strong: bool) -> bool:
        """Whether it is mostly in white matter, or else strong and wrapped in `solid` tissue.

        The deep nuclei, brainstem and inner cortex have lesions too, but vessels and dura lie beside fluid.
        """
        if self.values(white).mean() >= WHITE_MATTER:
            return True
        if not is_strong:
            return False
        rim = ~self.inside & (ndimage.distance_transform_edt(~self.inside, self.spacing) <= RIM_MM)
        return bool(solid[self.box][rim].mean() > ENCLOSED)


def regions(mask: Volume, seeds: np.ndarray) -> Iterator[Region]:
    """The face-connected pieces of `mask` that hold a seed and are large enough."""
    labels, _ = ndimage.label(mask.data)
    boxes = ndimage.find_objects(labels)
    pads = np.ceil(RIM_MM / mask.spacing).astype(int)
    # The rim takes in the next slice however thick that is.
    spacing = np.minimum(mask.spacing, RIM_MM)
    for label in np.unique(labels[seeds & mask.data]):
        box = tuple(
            slice(max(part.start - pad, 0), part.stop + pad) for part, pad in zip(boxes[label - 1], pads, strict=True)
        )
        inside = labels[box] == label
        if inside.sum() * mask.voxel_ml * 1000 >= SMALLEST_MM3:
            yield Region(box, inside, spacing)
