"""The commands of the command line, with its options as keywords."""

import json
import sys
from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, overload

import pandas as pd

from . import _native
from ._input import native_data, options_json
from .errors import RobglmError, issue
from .results import Fit, Hurdle, Model, Selection


def _thread_count(threads: int | None) -> int:
    if threads is not None and not 1 <= threads <= 1024:
        raise RobglmError("`threads` must be from 1 to 1024, or None for all cores", "option")
    return threads or 0


def _print_progress(scored: int, requested: int) -> None:
    print(f"\r{scored}/{requested}  ", end="", file=sys.stderr, flush=True)


def select_quietly(
    formula: str,
    data: Any,
    *,
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    **options: Any,
) -> Selection | Hurdle[Selection]:
    """As `select`, but its warnings are only kept in the result. Pickles call it by this name."""
    show = _print_progress if progress is True else progress or None
    spec = options_json({**options, "formula": formula})
    columns, index = native_data(data, spec)
    outcome = _native.select(columns, spec, _thread_count(threads), show)
    return Hurdle(outcome, index, Selection) if options.get("hurdle") else Selection(outcome, index)


@overload
def select(
    formula: str, data: Any, *, hurdle: Literal[False] = False, **options: Any
) -> Selection: ...
@overload
def select(
    formula: str, data: Any, *, hurdle: Literal[True], **options: Any
) -> Hurdle[Selection]: ...
def select(
    formula: str,
    data: Any,
    *,
    goal: str | None = None,
    hurdle: bool = False,
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    **options: Any,
) -> Selection | Hurdle[Selection]:
    """Chooses among the terms of a formula.

    `data` is a pandas, polars or pyarrow frame, a dict of arrays, or a path. The goal is `explain`,
    unless a `criterion` is named. `progress` prints the models scored and asked for, and then the
    folds of a validation, or gets both numbers.
    """
    selection = select_quietly(
        formula, data, goal=goal, hurdle=hurdle, threads=threads, progress=progress, **options
    )
    issue(selection.warnings)
    return selection


@overload
def fit(formula: str, data: Any, *, hurdle: Literal[False] = False, **options: Any) -> Fit: ...
@overload
def fit(formula: str, data: Any, *, hurdle: Literal[True], **options: Any) -> Hurdle[Fit]: ...
def fit(
    formula: str, data: Any, *, hurdle: bool = False, threads: int | None = None, **options: Any
) -> Fit | Hurdle[Fit]:
    """Fits one model, or with `hurdle` one for the zeros and one for the other responses."""
    spec = options_json({**options, "formula": formula, "hurdle": hurdle})
    columns, index = native_data(data, spec)
    outcome = _native.fit(columns, spec, _thread_count(threads))
    result = Hurdle(outcome, index, Fit) if hurdle else Fit(outcome, index)
    issue(result.warnings)
    return result


def compare(
    formula: str, smaller: str, data: Any, *, threads: int | None = None, **options: Any
) -> pd.DataFrame:
    """Tests a smaller model against a larger one, with a row for each test."""
    spec = options_json({**options, "formula": formula})
    # The smaller model may have columns that are combinations of the larger one's.
    columns, _ = native_data(data, options_json({**options, "formula": "y ~ ."}))
    found = json.loads(_native.compare(columns, spec, smaller, _thread_count(threads)))
    issue(found["warnings"])
    return pd.DataFrame(found["tests"]).set_index("name").assign(df=found["df"])


def load(path: str | PathLike[str]) -> Model:
    """Reads a model file."""
    return Model(_native.load(path))
