"""The filter bank of Snyder et al.: 13 rotation-invariant features of one contrast.

The image is divided by its local mean. That, and at each scale its Gaussian, gradient magnitude, Laplacian and
Hessian Frobenius norm, are the features. Derivatives are in millimetres and scale-normalised: times sigma for
the first and sigma squared for the second. Smoothing is weighted, so that nothing leaks in from outside the brain.
"""

import numpy as np
from scipy import ndimage

from atypica.errors import QualityError
from atypica.nodes.volumes import Volume, apply_separable, axis_operator, bounding_box, canonical, crop, regrid, smooth

SCALES_MM = (1.0, 2.0, 4.0)
LOCAL_MEAN_MM = 32.0
# The smallest scale needs voxels no larger than itself.
GRID_MM = 1.0
NAMES = (
    "intensity",
    *(f"{kind}_{scale:g}mm" for scale in SCALES_MM for kind in ("gaussian", "gradient", "laplacian", "hessian")),
)
# Fourth-order differences: the usual second-order ones would add half a millimetre of blur along the axes.
_FIRST, _SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12


def on_fine_grid(image: Volume, mask: Volume) -> tuple[Volume, np.ndarray]:
    """The brain with cubic voxels of `GRID_MM`, and its mask with a soft edge."""
    box = bounding_box(mask, 2)
    return regrid(canonical(crop(image, box)), GRID_MM, 3), smooth(regrid(canonical(crop(mask, box)), GRID_MM), 2).data


def sample_features(image: Volume, mask: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """(vertices, 13), each feature with mean 0 and SD 1 over them."""
    # A scan that was extracted more tightly than the mask has zeros inside it.
    features = filter_bank(image, mask * (image.data > 0.01 * image.data[mask > 0.5].mean()), vertices.T)
    mean, sd = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    if not (sd > 1e-6).all():
        raise QualityError("the scan is blank along the cortex. Check that it shows this person's brain.")
    # To a five-hundredth of an SD, which halves the files.
    return (np.round((features - mean) / sd * 512) / 512).astype(np.float32)


def filter_bank(image: Volume, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The features at world points (3, n), as (n, 13) in the order of `NAMES`. `weights` is a soft mask."""
    mean = weighted_gaussian(image, weights, LOCAL_MEAN_MM).data
    relative = image.like(image.data / np.maximum(mean, 1e-6 * mean.max()))
    scales = [scale_features(relative, weights, points, sigma) for sigma in SCALES_MM]
    return np.column_stack([relative.sample(points), *scales])


def scale_features(image: Volume, weights: np.ndarray, points: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian, gradient magnitude, Laplacian and Hessian norm at one scale, as (n, 4)."""
    smoothed = weighted_gaussian(image, weights, sigma).data
    first = [ndimage.correlate1d(smoothed, _FIRST, axis, mode="nearest") for axis in range(3)]
    hessian = np.empty((points.shape[1], 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        source, stencil = (smoothed, _SECOND) if i == j else (first[i], _FIRST)
        second = image.like(ndimage.correlate1d(source, stencil, j, mode="nearest"))
        hessian[:, i, j] = hessian[:, j, i] = second.sample(points)
    per_sigma = sigma * np.linalg.inv(image.affine[:3, :3])
    gradient = np.column_stack([image.like(each).sample(points) for each in first]) @ per_sigma
    hessian = per_sigma.T @ hessian @ per_sigma
    sizes = np.linalg.norm(gradient, axis=1), np.trace(hessian, axis1=1, axis2=2), np.linalg.norm(hessian, axis=(1, 2))
    return np.column_stack([image.like(smoothed).sample(points), *sizes]).astype(np.float32)


def weighted_gaussian(image: Volume, weights: np.ndarray, sigma: float) -> Volume:
    """G * (w I) / G * w, with `sigma` in millimetres."""
    blur = [
        axis_operator(size, np.arange(size), sigma / step)
        for size, step in zip(image.shape, image.spacing, strict=True)
    ]
    return image.like(apply_separable(image.data * weights, blur) / np.maximum(apply_separable(weights, blur), 1e-6))
