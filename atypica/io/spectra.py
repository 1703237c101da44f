"""The files of the spectra analysis: each scan's features, the predictions and the saved model."""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atypica.io.bids import Scan
from atypica.io.files import read_json
from atypica.io.images import sidecar_of
from atypica.io.models import load_model, reading, save_model
from atypica.io.results import identify, scan_table
from atypica.nodes.spectra.design import Demographics, Design
from atypica.nodes.spectra.features import THETAS
from atypica.nodes.spectra.model import CURVES, FINAL, Classifier, Measured, Prediction, SpectraModel
from atypica.nodes.spectra.regression import Regression
from atypica.nodes.spectra.staging import PREDICTORS, SexModel, Stager
from atypica.settings.common import Preprocessing
from atypica.settings.spectra import FIXED_BY_MODEL, SpectraSettings

MODEL_FOLDER = Path("models", "spectra")


def read_features(root: Path, scan: Scan) -> pd.DataFrame:
    return pd.read_csv(scan_table(root, scan, "spectra", "features"), sep="\t")


def read_measured(root: Path, scan: Scan, who: Demographics) -> Measured:
    about = read_json(sidecar_of(scan_table(root, scan, "spectra", "features")))
    voxel = float(np.prod(about["VoxelSize"]))
    curves = read_features(root, scan)[list(CURVES)].to_numpy(float)
    grid_ml = voxel * float(np.prod(about["GridShape"])) / 1000
    return Measured(who, curves, voxel ** (1 / 3), grid_ml, about["Warnings"])


def prediction_row(scan: Scan, measured: Measured, prediction: Prediction, classes: Sequence[str]) -> dict[str, Any]:
    row = identify(scan) | {"label": measured.who.label}
    for prefix, values in ("", prediction.probabilities), ("baseline_", prediction.baseline):
        row[f"{prefix}predicted"] = None if values is None else classes[int(values.argmax())]
        row |= {f"{prefix}p_{name}": None if values is None else values[k] for k, name in enumerate(classes)}
    scored = prediction.probabilities is not None
    source = "final" if prediction.fold == FINAL else f"fold-{prediction.fold + 1}"
    row |= {
        "theta": THETAS[prediction.theta_index] if scored else None,
        "scored_by": source if scored else None,
    }
    return row | {"note": " ".join([*prediction.notes, *measured.warnings])}


def save_spectra_model(
    folder: Path, model: SpectraModel, preprocessing: Preprocessing, options: SpectraSettings
) -> None:
    details = asdict(model)
    arrays = {"controls": details.pop("controls")}
    settings = {name: getattr(options, name) for name in FIXED_BY_MODEL}
    # For a reader of the file: what `theta_index`, the coefficients and the controls' axes refer to.
    columns = model.classifier.design.columns if model.classifier else []
    legend = {"thetas": THETAS, "predictors": [*columns, *PREDICTORS], "curves": CURVES}
    save_model(folder, "spectra", preprocessing, {"settings": settings, "legend": legend, **details}, arrays)


def load_spectra_model(folder: Path) -> tuple[SpectraModel, SpectraSettings]:
    """The model, and the settings that made its features."""
    saved = load_model(folder)
    with reading(folder):
        details: dict[str, Any] = saved.details | {"controls": np.array(saved.arrays["controls"])}
        model = SpectraModel(**{item.name: details[item.name] for item in fields(SpectraModel)})
        classifier = details["classifier"] and _classifier(**details["classifier"])
        settings = SpectraSettings(**{name: details["settings"][name] for name in FIXED_BY_MODEL})
    return replace(model, classifier=classifier), settings


def _classifier(design: dict, stagers: list[dict], baselines: list[dict], **rest: Any) -> Classifier:
    return Classifier(Design(**design), [*map(_stager, stagers)], [*map(_stager, baselines)], **rest)


def _stager(stored: dict) -> Stager:
    by_sex = {}
    for sex, model in stored["by_sex"].items():
        arrays = {name: np.array(values, float) for name, values in model["regression"].items()}
        by_sex[sex] = SexModel(model["theta_index"], Regression(**arrays))
    return Stager(stored["n_classes"], by_sex)
