"""Registration by ANTs' SyN (Avants et al. 2008), through ANTsPy."""

from pathlib import Path
from typing import Any

import numpy as np

from atypica.errors import ToolError
from atypica.io.itk import itk_geometry
from atypica.io.templates import Template
from atypica.io.transforms import load_affine, load_field
from atypica.nodes.volumes import Volume, pad, resample
from atypica.nodes.warps import Warp


def to_ants(volume: Volume) -> Any:
    import ants

    origin, spacing, direction = itk_geometry(volume)
    return ants.from_numpy(volume.data.astype(np.float32), tuple(origin), tuple(spacing), direction)


def register(template: Template, brain: Volume, start: np.ndarray) -> Warp:
    """Affine, then SyN with cross-correlation. Files go to the working directory."""
    # Imported here: it takes seconds, and reads the thread count as it loads.
    import ants

    # ANTsPy ignores `random_seed=`. Its deterministic mode would force one thread, so only the seed is set.
    ants.config.set_ants_deterministic(False, seed_value=1)
    grid, fixed = template.image, to_ants(template.image)
    levels = (40, 20, 8) if grid.spacing.min() > 1.4 else (40, 20, 8, 3)
    try:
        ants.registration(
            fixed,
            to_ants(resample(brain, pad(grid, 6), start)),
            "Affine",
            initial_transform="Identity",
            aff_iterations=(100, 50),
            aff_shrink_factors=(4, 2),
            aff_smoothing_sigmas=(2, 1),
            outprefix="linear",
        )
        matrix = start @ load_affine("linear0GenericAffine.mat")
        moving = resample(brain, grid, matrix, order=3)
        result = ants.registration(
            fixed,
            to_ants(moving.like(np.maximum(moving.data, 0))),
            "SyNOnly",
            initial_transform="Identity",
            syn_metric="CC",
            syn_sampling=2,
            grad_step=0.35,
            reg_iterations=levels,
            outprefix="syn",
        )
    except RuntimeError as error:
        raise ToolError(f"ANTs failed ({error}). Try --registration greedy.") from error
    forward, inverse = (
        load_field(next(Path(name) for name in result[key] if name.endswith("Warp.nii.gz")))
        for key in ("fwdtransforms", "invtransforms")
    )
    return Warp(matrix, forward, inverse)
