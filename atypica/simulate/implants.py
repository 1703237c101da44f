"""Known changes put into a scan, so that a detector can be scored."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, special

SHELL_MM = 15.0


def distance_from(centre: np.ndarray, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    """Millimetres from the world point `centre` to every voxel."""
    return np.linalg.norm(apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) - centre, axis=-1)


def resize_ball(
    data: np.ndarray, affine: np.ndarray, centre: np.ndarray, volume: float = 0.6, radius: float = 10.0
) -> np.ndarray:
    """Give the tissue in a ball `volume` times its volume; a 15 mm shell around it takes up the difference.

    new(x) = old(c + (x - c) * (1 + (volume**(-1/3) - 1) * b)), where b is 1 up to `radius` and falls by a
    smoothstep to 0 across the shell. `centre` is a world point, in millimetres.
    """
    fall = np.clip((distance_from(centre, data.shape, affine) - radius) / SHELL_MM, 0, 1)
    inside = fall < 1
    stretch = 1 + (volume ** (-1 / 3) - 1) * (1 - fall**2 * (3 - 2 * fall))[inside]
    centre_voxel = apply_affine(np.linalg.inv(affine), centre)[:, None]
    sources = centre_voxel + (np.array(np.nonzero(inside)) - centre_voxel) * stretch
    result = data.astype(np.float32)
    # Cubic, because linear interpolation would mark the place with a blur.
    values = ndimage.map_coordinates(result, sources, order=3, mode="nearest")
    result[inside] = np.clip(values, data.min(), data.max())
    return result


def blur_junction(
    data: np.ndarray,
    affine: np.ndarray,
    centre: np.ndarray,
    white: np.ndarray,
    grey: np.ndarray,
    thickening: float = 3.0,
    radius: float = 10.0,
) -> np.ndarray:
    """Like focal cortical dysplasia in a T1w scan: the cortex reaches `thickening` mm deeper, with a soft edge.

    `white` and `grey` are masks of white matter and cortex. Where the scan is brighter than the cortex nearby, it
    loses a share of the excess: half at that depth in the white matter, falling as a Gaussian edge of sigma
    1.5 mm. Across the surface the share falls by a smoothstep over 4 mm, to half at `radius` from `centre`.
    """
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    distance = distance_from(centre, data.shape, affine)
    depth = ndimage.distance_transform_edt(~grey, sampling=spacing) - spacing.min() / 2
    fall = np.clip((distance - radius + 2) / 4, 0, 1)
    share = (1 - fall**2 * (3 - 2 * fall)) * special.ndtr((thickening - depth) / 1.5) * (white | grey)
    excess = np.maximum(data - np.median(data[grey & (distance < 1.5 * radius)]), 0)
    return (data - share * excess).astype(np.float32)
