"""How well a classifier does on people it did not see, beside simpler ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from atypica.reports.html import render

METRIC_NAMES = {"balanced_accuracy": "Balanced accuracy", "auc": "AUC"}
MetricRows = Sequence[Mapping[str, Any]]


def metric_text(metrics: MetricRows, model: str, metric: str = "balanced_accuracy") -> str:
    """`metrics` are rows of `nodes.metrics.compare_classifiers`."""
    row = _find(metrics, model, metric)
    return f"{row['value']:.2f} ({row['ci_low']:.2f} to {row['ci_high']:.2f})"


def verdict(metrics: MetricRows, model: str, rival: str) -> str:
    """Whether `model` beats `rival`, in words that the interval supports."""
    lead = _find(metrics, f"{model} - {rival}", "balanced_accuracy")
    own = _find(metrics, model, "balanced_accuracy")
    if lead["ci_low"] > 0:
        # Cross-validation can put a useless rival below chance, and beating that is no merit.
        return "better than" if own["ci_low"] > own["chance"] else "not clearly above chance, though above"
    return "worse than" if lead["ci_high"] < 0 else "not clearly different from"


def classification_html(metrics: MetricRows, confusion: Mapping[str, np.ndarray], classes: Sequence[str]) -> str:
    rows = [
        {"Model": model} | {title: metric_text(metrics, model, metric) for metric, title in METRIC_NAMES.items()}
        for model in dict.fromkeys(row["model"] for row in metrics)
    ]
    matrices = {model: counts.tolist() for model, counts in confusion.items()}
    return render("classification.html", rows=rows, confusion=matrices, classes=classes)


def _find(metrics: MetricRows, model: str, metric: str) -> Mapping[str, Any]:
    return next(row for row in metrics if (row["model"], row["metric"]) == (model, metric))
