import shutil

import nibabel as nib
import numpy as np
import pytest

from atypica.io.derivatives import Anatomy
from atypica.io.images import load_image, save_image
from atypica.io.tables import read_own_table
from atypica.nodes.volumes import dice
from benchmarks import ixi
from tests.command.cohort import atypica

pytestmark = pytest.mark.realdata


def test_real_heads_in_the_forms_that_labs_have(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    for label in "IXI013", "IXI175":
        shutil.copytree(ixi.IXI / f"sub-{label}", bids / f"sub-{label}", copy_function=shutil.copyfile)
    clean = load_image(ixi.scan_of("IXI013").path)
    turned = nib.Nifti1Image(
        clean.data * 1e-7,
        nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1, -0.3), [500, 0, 0]) @ clean.affine,
    )
    ixi.scan_of("turned", bids).path.parent.mkdir(parents=True)
    turned.as_reoriented([[1, -1], [2, 1], [0, -1]]).to_filename(ixi.scan_of("turned", bids).path)
    save_image(ixi.scan_of("extracted", bids).path, clean.like(clean.data * ixi.reference_mask("IXI013")))
    save_image(ixi.scan_of("noise", bids).path, clean.like(np.random.default_rng(0).gamma(2, size=clean.shape)))

    assert atypica(bids, out, "participant", "--brain-extraction", "builtin") == 1
    failed = {
        row["participant_id"]: row["reason"] for row in read_own_table(out / "status.tsv") if row["status"] != "done"
    }
    assert list(failed) == ["sub-noise"]
    assert "no brain was found" in failed["sub-noise"]
    mask, reference = load_image(Anatomy(out, ixi.scan_of("IXI013")).mask), ixi.reference_mask("IXI013")
    assert dice(mask.data, reference) > 0.95
    height = mask.points()[2]
    assert height[mask.data > 0].min() > height[reference].min() - 15

    maps = {
        label: load_image(Anatomy(out, ixi.scan_of(label)).log_jacobian)
        for label in ("IXI013", "IXI175", "turned", "extracted")
    }
    brain = maps["IXI013"].data != 0
    turned, extracted = (
        np.corrcoef(maps[label].data[brain], maps["IXI013"].data[brain])[0, 1] for label in ("turned", "extracted")
    )
    assert turned > 0.95
    assert extracted > 0.95
    # IXI175 has very large ventricles.
    assert maps["IXI175"].sample(np.array([[-12.0, 12], [0, 0], [22, 22]])).min() > 0.7
