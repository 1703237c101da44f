"""The peer for speed: N4, SyN with cross-correlation and the Jacobian, as one would write it in ANTsPy.

It is handed each brain mask for nothing. Arguments: a folder with template.nii, then the scans' names in it.
"""

import sys
from pathlib import Path

import ants


def main(folder: Path, names: list[str]) -> None:
    template = ants.image_read(str(folder / "template.nii"))
    for name in names:
        head, mask = (ants.image_read(str(folder / f"{name}_{kind}.nii")) for kind in ("head", "mask"))
        brain = ants.n4_bias_field_correction(head, mask) * mask
        result = ants.registration(
            template,
            brain,
            "SyN",
            syn_metric="CC",
            syn_sampling=2,
            reg_iterations=(40, 20, 5),
            outprefix=str(folder / name),
        )
        jacobian = ants.create_jacobian_determinant_image(template, result["fwdtransforms"][0], do_log=True)
        ants.image_write(jacobian, str(folder / f"{name}_jacobian.nii.gz"))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
