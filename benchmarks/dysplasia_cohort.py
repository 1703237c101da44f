"""Held-out IXI people with a dysplasia-like implant at a random place on their grey-white junction."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from atypica.io.images import load_image, save_image
from atypica.nodes.volumes import Volume, transform_points
from atypica.simulate.implants import blur_junction, distance_from
from benchmarks import ixi

RADIUS_MM = 10.0
# In the parcellation.
FIRST_CORTEX, CEREBRAL_WHITE = 100, (81, 88)


@dataclass(frozen=True)
class Dysplasia:
    person: str
    draw: int
    kind = "dysplasia"

    @property
    def label(self) -> str:
        return f"{self.person}fcd{self.draw}"

    def tissues(self) -> tuple[Volume, np.ndarray]:
        labels = ixi.parcellation(self.person)
        white = (labels.data >= CEREBRAL_WHITE[0]) & (labels.data <= CEREBRAL_WHITE[1])
        return labels.like(white), labels.data >= FIRST_CORTEX

    def centre(self) -> np.ndarray:
        """Every voxel of cortex that touches white matter is as likely as any other."""
        white, grey = self.tissues()
        random = np.random.default_rng([self.draw, *self.person.encode()])
        return transform_points(white.affine, random.choice(np.argwhere(grey & ndimage.binary_dilation(white.data))))

    def ball(self, grid: Volume) -> np.ndarray:
        return distance_from(self.centre(), grid.shape, grid.affine) <= RADIUS_MM

    def scan(self) -> Volume:
        image, (white, grey) = load_image(ixi.scan_of(self.person).path), self.tissues()
        return image.like(blur_junction(image.data, image.affine, self.centre(), white.data, grey, radius=RADIUS_MM))

    def save_mask(self, folder: Path) -> None:
        white, grey = self.tissues()
        path = ixi.scan_of(self.label).output(folder, "desc-lesion_mask.nii.gz")
        save_image(path, white.like(self.ball(white) & (white.data | grey)))


def draw_implants(implants: list[Dysplasia], path: Path) -> None:
    """Axial slices of 70 mm through each centre, before and after."""
    figure = Figure(figsize=(1.7 * len(implants), 3.4), layout="constrained")
    across = np.stack([*np.meshgrid(*[np.arange(-35, 35, 0.5)] * 2), np.zeros((140, 140))])
    for column, implant in zip(figure.subplots(2, len(implants), squeeze=False).T, implants, strict=True):
        images = load_image(ixi.scan_of(implant.person).path), implant.scan()
        white = np.percentile(images[0].data[implant.tissues()[0].data], 99)
        for axes, image in zip(column, images, strict=True):
            values = image.sample(across + implant.centre()[:, None, None], order=3)
            axes.imshow(values, "gray", vmin=0.2 * white, vmax=1.05 * white, origin="lower")
            axes.set_axis_off()
    figure.savefig(path, dpi=80)
