"""Rigid alignment across contrasts, by Mattes' mutual information in SimpleITK.

Greedy's own mutual information never leaves its start in a rigid fit: its line search fails.
"""

from contextlib import suppress

import numpy as np
import SimpleITK as sitk

from atypica.io.itk import matrix_of, to_itk
from atypica.nodes.volumes import Volume, resample


def align_contrasts(fixed: Volume, moving: Volume, start: np.ndarray, mask: Volume) -> np.ndarray:
    """The matrix from fixed to moving world points, refined from `start`. Voxels are about 2 mm."""
    # ITK refuses sheared axes, so both are put on upright grids.
    target, source = _upright(fixed), _upright(Volume(moving.data, np.linalg.inv(start) @ moving.affine))
    inside = to_itk(target.like(resample(mask, target).data > 0.5), np.uint8)
    transform = sitk.Euler3DTransform(inside.TransformContinuousIndexToPhysicalPoint([n / 2 for n in target.shape]))
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricFixedMask(inside)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentagePerLevel([1.0, 0.4, 0.15], seed=1)
    method.SetShrinkFactorsPerLevel([4, 2, 1])
    method.SetSmoothingSigmasPerLevel([4, 2, 0])
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(1.0, 0.01, 80, gradientMagnitudeTolerance=1e-8)
    # A turn of one radian moves the cortex by about 60 mm.
    method.SetOptimizerScales([60.0**2] * 3 + [1.0] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    # Raised where the scans do not overlap, which the caller's check of the result will say.
    with suppress(RuntimeError):
        method.Execute(to_itk(target), to_itk(source))
    return start @ matrix_of(transform)


def _upright(image: Volume) -> Volume:
    """On the nearest grid with square angles, which for nearly every scan is its own."""
    left, _, right = np.linalg.svd(image.affine[:3, :3] / image.spacing)
    affine = image.affine.copy()
    affine[:3, :3] = left @ right * image.spacing
    return resample(image, Volume(image.data, affine))
