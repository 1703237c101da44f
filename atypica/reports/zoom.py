"""One place, enlarged, in three planes of each of several scans."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw

from atypica.nodes.volumes import Volume, bounding_box, crop, transform_points
from atypica.reports.slices import GREEN, TILE_HEIGHT, grey_levels, labelled, write

FIELD_MM = 64.0
# Ticks point at the place from this far, so that nothing is drawn over it.
TICKS_MM = (17, 23)


def draw_zoom(images: Mapping[str, Volume], matrix: np.ndarray, centre: np.ndarray) -> Image.Image:
    """A row for each scan, around its world point `centre`. `matrix`, from the template, turns it upright."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    turn, steps = left @ right, np.linspace(-FIELD_MM / 2, FIELD_MM / 2, TILE_HEIGHT)
    offsets = np.stack(np.meshgrid(steps, steps[::-1]))
    planes = centre[:, None, None, None] + np.stack(
        [np.tensordot(np.delete(turn, axis, axis=1), offsets, 1) for axis in range(3)], axis=1
    )
    rows = []
    for name, image in images.items():
        values = _around(image, centre).sample(planes, order=3)
        white = 1.25 * float(np.percentile(values[..., 60:-60, 60:-60], 95)) or 1.0
        tiles = [
            _with_ticks(labelled(np.dstack([grey_levels(each, white)] * 3), axis)) for axis, each in enumerate(values)
        ]
        write(tiles[0], name, (TILE_HEIGHT // 2, TILE_HEIGHT - 12))
        rows.append(np.hstack([np.asarray(tile) for tile in tiles]))
    return Image.fromarray(np.vstack(rows))


def _around(image: Volume, centre: np.ndarray) -> Volume:
    """Cubic interpolation filters all that it is given."""
    voxel = np.clip(transform_points(np.linalg.inv(image.affine), centre).round(), 0, np.array(image.shape) - 1)
    marked = np.zeros(image.shape, bool)
    marked[tuple(voxel.astype(int))] = True
    return crop(image, bounding_box(image.like(marked), 0.75 * FIELD_MM))


def _with_ticks(tile: Image.Image) -> Image.Image:
    for direction in (1, 0), (-1, 0), (0, 1), (0, -1):
        ends = TILE_HEIGHT * (0.5 + np.outer(TICKS_MM, direction) / FIELD_MM)
        ImageDraw.Draw(tile).line(ends.ravel().tolist(), GREEN, 2)
    return tile
