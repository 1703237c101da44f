"""A BIDS dataset of IXI controls, held-out people, and copies of those with a known change."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atypica.io.files import write_json
from atypica.io.images import load_image, save_image
from atypica.io.tables import write_table
from atypica.nodes.volumes import Volume
from atypica.simulate.implants import resize_ball
from benchmarks import ixi
from benchmarks.dysplasia_cohort import Dysplasia

SITES = [f"{name}_{side}" for name in ("Hippocampus", "ThalamusProper", "Putamen", "Precuneus") for side in "LR"]
HELD_OUT = 32
POSSIBLE_TWINS = ("IXI383", "IXI384")


@dataclass(frozen=True)
class Kind:
    """`sites` is empty to take `SITES` in turn. The first `people` of the held-out get this change."""

    volume: float
    radius: float
    people: int
    sites: tuple[str, ...] = ()


KINDS = {
    "focal": Kind(0.6, 10, HELD_OUT),
    "mild": Kind(0.8, 10, 16),
    "bilateral": Kind(0.6, 10, 12, ("Hippocampus_L", "Hippocampus_R")),
    "large": Kind(0.6, 30, 8),
}


@dataclass(frozen=True)
class Implant:
    person: str
    kind: str
    sites: tuple[str, ...]

    @property
    def label(self) -> str:
        return f"{self.person}{self.kind}"

    def centres(self) -> list[np.ndarray]:
        return [ixi.parcel_centre(self.person, site) for site in self.sites]

    def scan(self) -> Volume:
        image, kind = load_image(ixi.scan_of(self.person).path), KINDS[self.kind]
        for centre in self.centres():
            image = image.like(resize_ball(image.data, image.affine, centre, kind.volume, kind.radius))
        return image


def held_out_people(seed: int = 0) -> list[str]:
    candidates = [label for label in ixi.parcellated() if label not in POSSIBLE_TWINS]
    return [str(label) for label in np.random.default_rng(seed).permutation(candidates)[:HELD_OUT]]


def implants(held_out: list[str], kinds: list[str]) -> list[Implant]:
    return [
        Implant(person, name, KINDS[name].sites or (SITES[turn % len(SITES)],))
        for name in kinds
        for turn, person in enumerate(held_out[: KINDS[name].people])
    ]


def write_dataset(root: Path, controls: list[str], healthy: list[str], changed: Sequence[Implant | Dysplasia]) -> None:
    """Scans that exist are left alone, so that their anatomy is reused."""
    rows = ixi.people()
    table = [rows[label] for label in controls] + [rows[label] | {"group": "unseen"} for label in healthy]
    for label in controls + healthy:
        if not (path := ixi.scan_of(label, root).path).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ixi.scan_of(label).path, path)
    for implant in changed:
        table.append(rows[implant.person] | {"participant_id": f"sub-{implant.label}", "group": implant.kind})
        if not (path := ixi.scan_of(implant.label, root).path).exists():
            save_image(path, implant.scan())
    write_table(root / "participants.tsv", list(table[0]), table)
    write_json(root / "dataset_description.json", {"Name": "IXI with implants", "BIDSVersion": "1.10.0"})
