"""Templates and embedded pictures. Every value is escaped unless it is marked as our own markup."""

import base64
import io
import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("atypica.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def picture_uri(picture: Image.Image, exact: bool = False) -> str:
    """`exact` keeps every value, for pictures that a script reads."""
    buffer = io.BytesIO()
    picture.save(buffer, "WEBP", lossless=exact, quality=20 if exact else 88, method=1 if exact else 3)
    return f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def figure_uri(figure: Any) -> str:
    """A Matplotlib figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, bbox_inches="tight")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return value
