"""A viewer to scroll through slices. Volumes travel as wide pictures, which viewer.js unpacks."""

from functools import lru_cache

import numpy as np
from markupsafe import Markup
from PIL import Image

from atypica.nodes.volumes import Volume, resample, transform_points
from atypica.reports.html import picture_uri, render
from atypica.reports.slices import grey_levels, upright, white_level

# Overlay values are kept as bytes, in steps of this, about 128.
STEP = 0.125


def slice_viewer(
    image: Volume,
    values: Volume,
    outline: Volume,
    matrix: np.ndarray,
    start: np.ndarray,
    low: float,
    high: float,
    label: str,
) -> Markup:
    """`values` and the mask `outline` over `image`. `matrix` takes template points to theirs; `start` is theirs."""
    anatomy, anatomy_uri = _backdrop(image, matrix.tobytes())
    levels = np.clip(np.round(resample(values, anatomy, matrix).data / STEP), -127, 127)
    # Small values are never shown, and would be most of the file.
    levels[np.abs(levels) < 1.5 / STEP] = 0
    marked = resample(outline, anatomy, matrix).data > 0.5 if outline.data.any() else np.zeros(anatomy.shape)
    voxel = transform_points(np.linalg.inv(matrix @ anatomy.affine), start)
    return Markup(
        render(
            "viewer.html",
            anatomy=anatomy_uri,
            values=picture_uri(_sheet(levels + 128), exact=True),
            outline=picture_uri(_sheet(marked * 255), exact=True),
            shape=anatomy.shape,
            start=np.clip(voxel.round(), 0, np.array(anatomy.shape) - 1).astype(int).tolist(),
            step=STEP,
            low=low,
            high=high,
            label=label,
        )
    )


@lru_cache(maxsize=1)
def _backdrop(image: Volume, matrix: bytes) -> tuple[Volume, str]:
    """Kept, since one job may draw several maps over the same scan."""
    anatomy = upright(image, np.frombuffer(matrix).reshape(4, 4), 2.0 if image.spacing.max() > 1.5 else 1.5)
    return anatomy, picture_uri(_sheet(grey_levels(anatomy.data, white_level(image))))


def _sheet(data: np.ndarray) -> Image.Image:
    """Axial slices side by side: voxel (x, y, z) is at column z * width + x, row y."""
    return Image.fromarray(data.astype(np.uint8).transpose(1, 2, 0).reshape(data.shape[1], -1))
