"""The score that both anomaly benchmarks use."""

import numpy as np

LARGEST_RATE = 0.01


def partial_auc(positives: np.ndarray, negatives: np.ndarray) -> float:
    """The ROC area over false-positive rates up to 0.01, times 100. Not McClish's rescaling."""
    positives, negatives = np.sort(positives, axis=None), negatives.ravel()
    count = max(round(LARGEST_RATE * negatives.size), 1)
    highest = np.partition(negatives, -count)[-count:]
    return float(1 - np.searchsorted(positives, highest, side="right").mean() / positives.size)
