"""Every released flag, with its choices and default, and every argument of the Python API must still be there.

Lines of released.txt are never removed. To add what is new: python -m tests.compatibility.test_interface
"""

import dataclasses
import inspect
from pathlib import Path

from atypica import api
from atypica.cli.parser import SHARED, build_parser
from atypica.settings.analyses import ANALYSES

RELEASED = Path(__file__).with_name("released.txt")


def flags():
    kinds = (*SHARED.values(), *ANALYSES.values())
    defaults = {field.name: field.default for kind in kinds for field in dataclasses.fields(kind)}
    for action in build_parser()._actions:
        for flag in action.option_strings:
            yield f"{flag} = {defaults[action.dest]!r}" if action.dest in defaults else flag
            yield from (f"{flag} {choice}" for choice in action.choices or ())


def arguments():
    for name in api.__all__:
        yield name
        for place, each in enumerate(inspect.signature(getattr(api, name)).parameters.values()):
            default = "" if each.default is each.empty else f" = {each.default!r}"
            yield f"{name} {'keyword' if each.kind is each.KEYWORD_ONLY else place}: {each.name}{default}"


def test_nothing_released_has_gone_or_changed():
    released = RELEASED.read_text().splitlines()
    assert released
    assert set(released) - {*flags(), *arguments()} == set()


if __name__ == "__main__":
    lines = RELEASED.read_text().splitlines() if RELEASED.exists() else []
    RELEASED.write_text("".join(f"{line}\n" for line in dict.fromkeys([*lines, *flags(), *arguments()])))
