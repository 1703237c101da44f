"""Volumes to and from SimpleITK, in memory. ITK never reads a user's header, only our affine."""

import numpy as np
import SimpleITK as sitk

from atypica.nodes.volumes import Volume

# Its own inverse: ITK's world is LPS, ours is RAS.
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
FLIP_VECTORS = np.array([-1, -1, 1], np.float32)


def itk_geometry(volume: Volume) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Origin, spacing and direction in LPS."""
    affine = RAS_TO_LPS @ volume.affine
    return affine[:3, 3], volume.spacing, affine[:3, :3] / volume.spacing


def to_itk(volume: Volume, dtype: type = np.float32) -> sitk.Image:
    """A scalar volume, or a displacement field whose vectors become LPS."""
    is_field = volume.data.ndim == 4
    data = volume.data * FLIP_VECTORS if is_field else volume.data
    image = sitk.GetImageFromArray(np.ascontiguousarray(data.swapaxes(0, 2), dtype), isVector=is_field)
    origin, spacing, direction = itk_geometry(volume)
    image.SetOrigin(origin.tolist())
    image.SetSpacing(spacing.tolist())
    image.SetDirection(direction.ravel().tolist())
    return image


def from_itk(image: sitk.Image) -> Volume:
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    data = sitk.GetArrayFromImage(image).swapaxes(0, 2).astype(np.float32)
    return Volume(data * FLIP_VECTORS if data.ndim == 4 else data, RAS_TO_LPS @ affine)


def matrix_of(transform: sitk.Transform) -> np.ndarray:
    """A linear transform as a matrix on RAS points."""
    origin, *ends = (np.array(transform.TransformPoint(point.tolist())) for point in np.eye(4, 3, k=-1))
    lps = np.eye(4)
    lps[:3] = np.column_stack([*(end - origin for end in ends), origin])
    return RAS_TO_LPS @ lps @ RAS_TO_LPS
