"""Iterative closest point (Besl and McKay 1992): the rigid baseline that TPS-RPM is compared with.

Pairs much farther apart than the rest are left out of each fit, or outliers would decide it.
"""

import numpy as np
from scipy.spatial import KDTree
from skimage.transform import EuclideanTransform

from atypica.nodes.followup.spline import checked_pair

_MAX_ITERATIONS = 200


def icp(source: np.ndarray, target: np.ndarray, *, match_centres: bool = True) -> EuclideanTransform:
    """The rigid map of `source` (n, d) onto `target` (m, d), for d = 2 or 3. Call it on any points."""
    source, target = checked_pair(source, target)
    tree = KDTree(target)
    tolerance = 1e-6 * source.std(axis=0).max()
    moved = source + (target.mean(axis=0) - source.mean(axis=0) if match_centres else 0)
    for _ in range(_MAX_ITERATIONS):
        distance, nearest = tree.query(moved)
        close = distance <= 3 * np.median(distance) + tolerance
        transform = _rigid_fit(source[close], target[nearest[close]])
        before, moved = moved, transform(source)
        if np.abs(moved - before).max() < tolerance:
            break
    return transform


def _rigid_fit(source: np.ndarray, target: np.ndarray) -> EuclideanTransform:
    """Kabsch's least-squares rotation and shift, never a reflection."""
    source_centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd((target - target_centre).T @ (source - source_centre))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    matrix = np.eye(source.shape[1] + 1)
    matrix[:-1, :-1] = left @ right
    matrix[:-1, -1] = target_centre - matrix[:-1, :-1] @ source_centre
    return EuclideanTransform(matrix=matrix)
