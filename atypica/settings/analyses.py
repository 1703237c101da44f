"""The table of analyses. Analysis `x` is planned by `atypica.workflows.x`; this gives its own flags."""

from importlib import import_module
from importlib.util import find_spec

ANALYSES: dict[str, type] = {
    name: import_module(f"atypica.settings.{name}").__dict__[f"{name.capitalize()}Settings"]
    for name in ("anomaly", "spectra", "followup", "cortex", "vbm")
    if find_spec(f"atypica.workflows.{name}")
}
