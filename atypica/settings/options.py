"""Declare a setting and its flag in one place."""

import dataclasses
import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def option(default: T, help: str, compare: bool = True, **argparse: Any) -> T:
    """A dataclass field that is also a flag: `some_name` becomes `--some-name`.

    The keywords go to `ArgumentParser.add_argument`. Lists arrive as tuples and paths as absolute paths.
    """
    return dataclasses.field(default=default, compare=compare, metadata={"help": help, **argparse})


def between(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    """An argument type for a number from `low` to `high`, both included."""

    def number(text: str) -> Any:
        value = kind(text)
        if not low <= value <= high:
            limit = f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
            raise ArgumentTypeError(f"{text} is out of range: give a value {limit}")
        return value

    number.__name__ = "whole number" if kind is int else "number"
    return number
