"""Clusters, and their family-wise p-values from the controls' own largest clusters.

A cluster is a connected set of points beyond a threshold, all of one sign. Its mass is the sum of
|z| - threshold over it, in millilitres. A healthy person's largest mass is exchangeable with those of the
cross-fitted controls, so p = (1 + controls at least as large) / (1 + controls) holds whatever their
distribution, and covers both signs and every place in the brain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from atypica.nodes.volumes import Volume

_TOUCHING = ndimage.generate_binary_structure(3, 2)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Cluster k has the label k + 1 and the mass `masses[k]`. The largest comes first."""

    labels: np.ndarray
    masses: np.ndarray

    @property
    def largest(self) -> float:
        return float(self.masses.max(initial=0))


def find_clusters(z: Volume, threshold: float) -> Clusters:
    above, count = ndimage.label(z.data > threshold, _TOUCHING)
    below, _ = ndimage.label(z.data < -threshold, _TOUCHING)
    labels = np.where(below > 0, below + count, above)
    masses = np.bincount(labels.ravel(), np.abs(z.data).ravel() - threshold)[1:] * z.voxel_ml
    order = np.argsort(-masses, kind="stable")
    return Clusters(np.concatenate([[0], np.argsort(order) + 1])[labels], masses[order])


def family_wise_p(masses: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """`null` has the largest mass of each control, less the person being scored."""
    return (1 + (null >= np.asarray(masses)[..., None]).sum(axis=-1)) / (1 + len(null))


def controls_needed(alpha: float) -> int:
    """The fewest controls with which p can reach `alpha`."""
    return math.ceil(1 / alpha - 1 - 1e-9)
