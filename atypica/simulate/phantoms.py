"""Heads made from the template: each has its own shape, position, bias field and noise."""

from functools import cache

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial.transform import Rotation

SHAPE = (96, 112, 104)
AFFINE = np.array([[2.0, 0, 0, -95], [0, 2, 0, -128], [0, 0, 2, -104], [0, 0, 0, 1]])
# Millimetres from the brain, and the T1w intensity there: fluid, bone, scalp, air.
LAYERS = ((0, 2, 4, 8, 10, 14, 17), (0.25, 0.2, 0.06, 0.08, 0.85, 0.6, 0))


@cache
def template_head() -> tuple[np.ndarray, np.ndarray]:
    """The ICBM152 brain inside a made-up skull and scalp, on a neck; and the brain's mask."""
    from nilearn.datasets import load_mni152_template

    template = load_mni152_template(resolution=1)
    fine = template.get_fdata(dtype=np.float32)
    to_fine = np.linalg.inv(template.affine) @ AFFINE
    brain, share = (
        ndimage.affine_transform(ndimage.uniform_filter(data, 2), to_fine, output_shape=SHAPE, order=1)
        for data in (fine, (fine > 0).astype(np.float32))
    )
    mask = share > 0.5
    distance = ndimage.distance_transform_edt(~mask, sampling=2)
    around = np.interp(distance, *LAYERS)
    x, y, z = np.moveaxis(_world(), -1, 0)
    neck = (np.hypot(x, y + 20) < 52) & (z < -35) & (distance > 9)
    return (brain + (1 - share) * np.where(neck, 0.45, around)).astype(np.float32), mask


def simulate_head(random: np.random.Generator, age: float = 50, head: np.ndarray | None = None) -> np.ndarray:
    """A scan on the grid `AFFINE`, of the template's head or of a changed copy. Ventricles grow with age."""
    head = template_head()[0] if head is None else head
    centre = np.array([0.0, -18, 10])
    turn = Rotation.from_rotvec(random.normal(0, 3, 3), degrees=True).as_matrix()
    points = (_world() - centre) @ turn / (0.92 + random.normal(0, 0.02, 3)) + random.normal(0, 2, 3)
    near_ventricles = np.exp(-np.sum((points / [22, 38, 18]) ** 2, axis=-1, keepdims=True))
    points = points * (1 - 0.004 * (age - 50) * near_ventricles) + centre
    for width, size in (12, 0.8), (5, 0.3):
        points += size * np.stack([_smooth_noise(random, width) for _ in range(3)], axis=-1)
    image = ndimage.map_coordinates(head, np.moveaxis(apply_affine(np.linalg.inv(AFFINE), points), -1, 0), order=2)
    image *= np.exp(0.08 * _smooth_noise(random, 30))
    return np.hypot(image + random.normal(0, 0.015, SHAPE), random.normal(0, 0.015, SHAPE)).astype(np.float32)


def _world() -> np.ndarray:
    return apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))


def _smooth_noise(random: np.random.Generator, voxels: int) -> np.ndarray:
    """Unit variance, with features about `voxels` across."""
    field = random.normal(size=np.array(SHAPE) // voxels + 3)
    for size in SHAPE:
        weights = np.exp(-((np.arange(size)[:, None] / voxels + 1 - np.arange(len(field))) ** 2))
        field = np.tensordot(field, weights, axes=(0, 1))
    return field / field.std()
