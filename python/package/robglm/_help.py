"""The options in docstrings, from the library's own table of them."""

import inspect
import json
import textwrap
from collections.abc import Callable
from typing import TypeVar

from . import _native

Function = TypeVar("Function", bound=Callable[..., object])

FITTING = ("reading", "model", "estimator")
SELECTING = (*FITTING, "criterion", "search")
_OPTIONS = json.loads(_native.options())


def with_options(*wanted: str) -> Callable[[Function], Function]:
    """Ends a function's docstring with the options of these topics or names."""

    def entries() -> list[str]:
        lines = []
        for option in _OPTIONS:
            if option["topic"] in wanted or option["name"] in wanted:
                choices = ", ".join(map(repr, option["choices"]))
                lines.append(option["name"] + (f" : {{{choices}}}" if choices else ""))
                lines += ["    " + line for line in textwrap.wrap(option["help"], 84)]
        return lines

    def described(function: Function) -> Function:
        own = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = "\n".join([own, "", "Options", "-------", *entries()])
        return function

    return described
