"""The IXI scans and their automatic parcellation, which only benchmarks read."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from atypica.io.bids import Scan
from atypica.io.images import load_image, save_image
from atypica.io.tables import read_own_table
from atypica.nodes.volumes import Volume, transform_points

DATA = Path(os.environ.get("ATYPICA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
IXI = DATA / "ixi"
PARCELS = IXI / "derivatives" / "dlmuse"


def people() -> dict[str, dict[str, str]]:
    """Rows of participants.tsv, by label."""
    return {row["participant_id"].removeprefix("sub-"): row for row in read_own_table(IXI / "participants.tsv")}


def parcellated() -> list[str]:
    return [label for label in people() if (PARCELS / f"sub-{label}").is_dir()]


def scan_of(label: str, root: Path = IXI) -> Scan:
    return Scan(label, None, f"sub-{label}", "T1w", root / f"sub-{label}" / "anat" / f"sub-{label}_T1w.nii.gz")


def parcellation(label: str) -> Volume:
    labels = load_image(PARCELS / f"sub-{label}" / "anat" / f"sub-{label}_dseg.nii.gz")
    return labels.like(labels.data.round().astype(np.int32))


def reference_mask(label: str) -> np.ndarray:
    """Labels above zero, closed twice, with holes filled."""
    return ndimage.binary_fill_holes(ndimage.binary_closing(parcellation(label).data > 0, iterations=2))


def parcel_centre(label: str, name: str) -> np.ndarray:
    number = next(int(row["index"]) for row in read_own_table(PARCELS / "dseg.tsv") if row["name"] == name)
    labels = parcellation(label)
    return transform_points(labels.affine, np.argwhere(labels.data == number).mean(axis=0))


def run_atypica(*arguments: object) -> None:
    """The real command. A scan that fails is left for the caller to count."""
    code = subprocess.run([sys.executable, "-m", "atypica", *map(str, arguments)], stdout=sys.stderr).returncode
    if code not in (0, 1):
        raise SystemExit(f"atypica exited with {code}")


def run_aomic(folder: Path, *flags: object) -> Scan:
    """The participant level on AOMIC's head, from `folder`/bids into `folder`/out."""
    scan = scan_of("aomic", folder / "bids")
    if not scan.path.exists():
        save_image(scan.path, load_image(DATA / "aomic" / "orig.mgz"))
    run_atypica(folder / "bids", folder / "out", "participant", *flags)
    return scan
