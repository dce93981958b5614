"""The commands of the command line, with its options as keywords."""

import json
import sys
from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, overload

import pandas as pd

from . import _native
from ._help import FITTING, SELECTING, with_options
from ._input import native_data, options_json
from ._partitions import is_dask_frame, partitions_of
from .errors import RobglmError, issue
from .results import Fit, Hurdle, Model, Selection


def _thread_count(threads: int | None) -> int:
    if threads is not None and not 1 <= threads <= 1024:
        raise RobglmError("`threads` must be from 1 to 1024, or None for all cores", "option")
    return threads or 0


def _print_progress(scored: int, requested: int) -> None:
    print(f"\r{scored}/{requested}  ", end="", file=sys.stderr, flush=True)


def _run(
    command: Callable[..., _native.Outcome],
    data: Any,
    options: dict[str, Any],
    threads: int | None,
    progress: bool | Callable[[int, int], object],
) -> tuple[_native.Outcome, "pd.Index[Any] | None", int]:
    """What a result is made of."""
    show = _print_progress if progress is True else progress or None
    spec, count = options_json(options), _thread_count(threads)
    if is_dask_frame(data):
        return command(partitions_of(data, spec), spec, count, show), None, count
    columns, index = native_data(data, spec)
    return command(columns, spec, count, show), index, count


def select_quietly(
    formula: str,
    data: Any,
    *,
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    **options: Any,
) -> Selection | Hurdle[Selection]:
    """As `select`, but its warnings are only kept in the result. Pickles call it by this name."""
    found = _run(_native.select, data, {**options, "formula": formula}, threads, progress)
    return Hurdle(*found, Selection) if options.get("hurdle") else Selection(*found)


@overload
def select(
    formula: str, data: Any, *, hurdle: Literal[False] = False, **options: Any
) -> Selection: ...
@overload
def select(
    formula: str, data: Any, *, hurdle: Literal[True], **options: Any
) -> Hurdle[Selection]: ...
@with_options(*SELECTING)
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

    `data` is a pandas, polars, pyarrow or Dask frame, a dict of arrays, or a path. The result does
    not depend on the `threads`, which are all cores by default. `progress` prints how many models,
    folds or passes over the rows are done and asked for, or gets both numbers. An option that may
    be repeated takes a list.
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
@with_options(*FITTING, "models")
def fit(
    formula: str,
    data: Any,
    *,
    hurdle: bool = False,
    threads: int | None = None,
    progress: bool | Callable[[int, int], object] = False,
    **options: Any,
) -> Fit | Hurdle[Fit]:
    """Fits one model, or with `hurdle` one for the zeros and one for the other responses.

    `data`, `threads` and `progress` are as for `select`.
    """
    options = {**options, "formula": formula, "hurdle": hurdle}
    found = _run(_native.fit, data, options, threads, progress)
    result = Hurdle(*found, Fit) if hurdle else Fit(*found)
    issue(result.warnings)
    return result


@with_options(*FITTING)
def compare(
    formula: str, smaller: str, data: Any, *, threads: int | None = None, **options: Any
) -> pd.DataFrame:
    """Tests a smaller model against a larger one, with a row for each test.

    `smaller` is a formula or its right side. `data` and `threads` are as for `select`.
    """
    spec = options_json({**options, "formula": formula})
    columns, _ = native_data(data, options_json({**options, "formula": formula, "models": smaller}))
    found = json.loads(_native.compare(columns, spec, smaller, _thread_count(threads)))
    issue(found["warnings"])
    return pd.DataFrame(found["tests"]).set_index("name").assign(df=found["df"])


def load(path: str | PathLike[str]) -> Model:
    """Reads the model file at `path`, from any front end."""
    return Model(_native.load(path))
