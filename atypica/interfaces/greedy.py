"""Registration by greedy (Yushkevich et al. 2016), through picsl-greedy.

Images pass in memory. Matrices pass through files in the working directory, since greedy's commands
cannot hold paths with spaces. Double precision is needed: in single precision, rounding errors in the
empty background swamp the gradient and the warp hardly moves.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
from picsl_greedy import Greedy3D

from atypica.errors import ToolError
from atypica.interfaces.base import allowed_threads
from atypica.io.itk import from_itk, to_itk
from atypica.nodes.volumes import Volume, pad, regrid, resample
from atypica.nodes.warps import Warp, invert

AFFINE_SPACING = 4.0
METRIC = "-m NCC 2x2x2"


def align(fixed: Volume, moving: Volume, start: np.ndarray, mask: Volume | None = None, dof: int = 12) -> np.ndarray:
    """The affine matrix from fixed to moving world points, refined from `start`, on `fixed`'s grid."""
    # Greedy optimises about the world's origin, so a scan that lies far from it is brought near first.
    nearby = resample(moving, pad(fixed, 6), start)
    _run(f"-a -dof {dof} {METRIC} -n 30x20 -ia-identity -jitter 0 -o greedy.txt", fixed, nearby, mask)
    result = Path("greedy.txt")
    matrix = np.loadtxt(result)
    result.unlink()
    return start @ matrix


def deform(fixed: Volume, moving: Volume, options: str, mask: Volume | None = None) -> Volume:
    """The displacement field from `fixed` to `moving`, which share a grid. `options` are greedy's own."""
    return from_itk(_run(f"{METRIC} {options} -wp 0 -o warp", fixed, moving, mask, warp=None)["warp"])


def register(template: Volume, brain: Volume, start: np.ndarray) -> Warp:
    """Affine, then diffeomorphic registration of an extracted brain."""
    matrix = align(regrid(template, AFFINE_SPACING), regrid(brain, AFFINE_SPACING), start)
    moving = resample(brain, template, matrix, order=3)
    # The coarsest level is near 8 mm at any resolution, so that large ventricles are reached.
    levels = "60x40x15" if template.spacing.min() > 1.4 else "60x40x15x8"
    forward = deform(template, moving.like(np.maximum(moving.data, 0)), f"-n {levels}")
    return Warp(matrix, forward, invert(forward))


def _run(command: str, fixed: Volume, moving: Volume, mask: Volume | None, **outputs: None) -> Any:
    images = {"fixed": fixed, "moving": moving} | ({"mask": mask} if mask else {})
    command = f"-i fixed moving {'-gm mask' if mask else ''} {command} -threads {allowed_threads()} -seed 1 -V 0"
    scaled = {
        name: image.like(image.data / max(float(image.data.max()), 1e-30) * 255) for name, image in images.items()
    }
    if mask:
        scaled["mask"] = mask
    greedy, log = Greedy3D(), io.StringIO()
    try:
        greedy.execute(
            command,
            out=log,
            err=log,
            **{name: to_itk(image, np.float64) for name, image in scaled.items()},
            **outputs,
        )
    except RuntimeError as error:
        raise ToolError(f"greedy failed ({error}). Try --registration ants.") from error
    return greedy
