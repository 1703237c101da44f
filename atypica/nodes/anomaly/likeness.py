"""Telling when two scans show the same brain, or a twin's, whatever they are called."""

import numpy as np
from scipy.sparse.csgraph import connected_components

SIGNATURE_POINTS = 1024
# Correlations of departures from the mean. docs/anomaly.md gives what unrelated people and twins reach.
RELATED, SAME_BRAIN = 0.55, 0.8


def signatures(features: np.ndarray) -> np.ndarray:
    """A thin sample of each map: enough to recognise it, at a thirtieth of its size."""
    return features[:, np.linspace(0, features.shape[1] - 1, SIGNATURE_POINTS).astype(int)]


def likeness(scans: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Correlations between signatures, of shape (scans, controls)."""
    mean, sd = controls.mean(axis=0), controls.std(axis=0) + 1e-6

    def directions(rows: np.ndarray) -> np.ndarray:
        scaled = (rows - mean) / sd
        return scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-12)

    return directions(scans) @ directions(controls).T


def families(controls: np.ndarray) -> np.ndarray:
    """A number for each control, shared by those too alike to be told apart in cross-validation."""
    return connected_components(likeness(controls, controls) > RELATED, directed=False)[1]
