"""One head in the forms that labs have: how well each form's log-Jacobian correlates with the clean file's.

These forms change the voxels. Those that change only the header are tested exactly, in tests/io.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from atypica.io.derivatives import Anatomy
from atypica.io.images import load_image, save_image
from atypica.nodes.volumes import Volume, apply_separable, canonical, dilate, resample, transform_points
from benchmarks import ixi

SLICE_MM = 4.0
NECK_MM = 100.0


def extracted(head: Volume, brain: Volume) -> Volume:
    return head.like(head.data * brain.data)


def defaced(head: Volume, brain: Volume) -> Volume:
    """Everything in front of and below the brain's middle is removed, up to 6 mm from the brain."""
    middle = transform_points(brain.affine, np.argwhere(brain.data).mean(axis=0))
    _, y, z = head.points() - middle[:, None, None, None]
    return head.like(head.data * ~((y > 20) & (z < -10) & ~dilate(brain, 6).data))


def long_neck(head: Volume, brain: Volume) -> Volume:
    """The lowest slices that hold the neck, mirrored downward again and again."""
    area = (head.data > 0.3 * np.median(head.data[brain.data])).sum(axis=(0, 1))
    lowest, more = int(np.argmax(area > 0.25 * area.max())), round(NECK_MM / head.spacing[2])
    below = np.pad(head.data[:, :, lowest : lowest + 5], [(0, 0), (0, 0), (more, 0)], "symmetric")[:, :, :more]
    shift = np.eye(4)
    shift[2, 3] = lowest - more
    return Volume(np.concatenate([below, head.data[:, :, lowest:]], axis=2), head.affine @ shift)


def thick_slices(head: Volume, brain: Volume) -> Volume:
    step = round(SLICE_MM / head.spacing[2])
    means = np.kron(np.eye(head.shape[2] // step), np.full(step, 1 / step))
    to_thin = np.diag([1.0, 1, step, 1])
    to_thin[2, 3] = (step - 1) / 2
    thin = head.data[:, :, : means.shape[1]]
    return Volume(apply_separable(thin, [np.eye(head.shape[0]), np.eye(head.shape[1]), means]), head.affine @ to_thin)


def resliced(head: Volume, brain: Volume) -> Volume:
    """On a grid that is oblique by 17 degrees."""
    turn, middle = np.eye(4), transform_points(head.affine, np.array(head.shape) / 2)
    turn[:3, :3] = Rotation.from_rotvec([15, 5, -6], degrees=True).as_matrix()
    turn[:3, 3] = middle - turn[:3, :3] @ middle
    oblique = resample(head, Volume(head.data, turn @ head.affine), order=3)
    return oblique.like(np.maximum(oblique.data, 0))


def mp2rage(head: Volume, brain: Volume) -> Volume:
    """Values from -0.5 to 0.5, with noise over that whole range wherever air or bone gives no signal."""
    scaled = np.clip(head.data / (1.2 * np.percentile(head.data[brain.data], 95)), 0, 1)
    silent = (ndimage.uniform_filter(scaled, 2) < 0.12) & ~brain.data
    return head.like(np.where(silent, np.random.default_rng(0).random(head.shape), scaled) - 0.5)


FORMS: dict[str, Callable[[Volume, Volume], Volume]] = {
    "clean": lambda head, brain: head,
    "extracted": extracted,
    "defaced": defaced,
    "neck": long_neck,
    "resliced": resliced,
    "thick": thick_slices,
    "mp2rage": mp2rage,
}


def correlation(out: Path, label: str, form: str) -> float:
    """0 for a scan that failed."""
    paths = [Anatomy(out, ixi.scan_of(label + name)).log_jacobian for name in ("clean", form)]
    if not all(path.exists() for path in paths):
        return 0.0
    clean, changed = (load_image(path).data for path in paths)
    return float(np.corrcoef(clean[clean != 0], changed[clean != 0])[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="gets bids and out; finished work there is reused")
    parser.add_argument("--people", type=int, default=4)
    arguments = parser.parse_args()
    everyone, bids, out = ixi.parcellated(), arguments.folder / "bids", arguments.folder / "out"
    labels = [everyone[int(row)] for row in np.linspace(10, len(everyone) - 10, arguments.people)]
    for label in labels:
        raw = load_image(ixi.scan_of(label).path)
        head, brain = canonical(raw), canonical(raw.like(ixi.reference_mask(label)))
        for name, change in FORMS.items():
            if not (path := ixi.scan_of(label + name, bids).path).exists():
                save_image(path, change(head, brain))
    ixi.run_atypica(bids, out, "participant", "--brain-extraction", "builtin")
    print("| form | median | lowest |\n|---|---|---|")
    for form in list(FORMS)[1:]:
        scores = [correlation(out, label, form) for label in labels]
        print(f"| {form} | {np.median(scores):.3f} | {min(scores):.3f} |")


if __name__ == "__main__":
    main()
