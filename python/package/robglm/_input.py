"""From keywords and data frames to what the native module takes."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _native
from .errors import RobglmError

# These name the command line's repeated flags, whose options are lists.
_PLURALS = {"model": "models"}
# From here on, neighbouring whole numbers may be one float.
_LONG = 1e15
_COLUMN_OPTIONS = ("weights", "prior_weights", "sampling_weights", "trials", "cluster")


def options_json(options: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return plain(value.item())
        if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
            return [plain(item) for item in value]
        # JSON has no infinity.
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    for name, value in options.items():
        if name in _COLUMN_OPTIONS and not isinstance(value, str | None):
            message = f"`{name}` takes the name of a column, so put the values in the data"
            raise RobglmError(message, "option")
    given = {_PLURALS.get(name, name): plain(value) for name, value in options.items()}
    return json.dumps(given, default=str)


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def as_frame(data: Any) -> "nw.DataFrame[Any]":
    wanted = "the data must be a pandas or polars frame, a dict of arrays, or a path"
    try:
        native = pd.DataFrame(dict(data), copy=False) if isinstance(data, Mapping) else data
    except (TypeError, ValueError) as cause:
        raise RobglmError(f"{wanted}: {cause}") from cause
    if isinstance(native, pd.DataFrame) and native.columns.has_duplicates:
        name = native.columns[native.columns.duplicated()][0]
        raise RobglmError(f"two columns are named `{name}`", column=str(name))
    frame = nw.from_native(native, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise RobglmError("the data are a lazy frame; call `.collect()` on it first")
    if not isinstance(frame, nw.DataFrame):
        raise RobglmError(f"{wanted}, and not a {type(data).__name__}")
    return frame


def _label(level: Any) -> str:
    """A level as the command line would read it from a file."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _refuse_numbers_among_text(name: str, levels: list[Any]) -> None:
    """One mark for a missing value would otherwise turn every number into a level."""
    words = [level for level in levels if isinstance(level, str)]
    if words and any(isinstance(level, float | int | np.number) for level in levels):
        raise RobglmError(
            f"column `{name}` has both numbers and text such as {words[0]!r}; "
            'use `pd.to_numeric(..., errors="coerce")`, or `.astype("category")` for a factor',
            column=str(name),
        )


def _factor(column: "nw.Series[Any]") -> tuple[list[str], NDArray[np.int64]]:
    """The levels of a column that is not numeric, and each row's code."""
    native = column.to_native()
    if isinstance(native.dtype, pd.CategoricalDtype):
        codes, levels = native.cat.codes.to_numpy(), list(native.cat.categories)
    elif isinstance(column.dtype, nw.Enum):
        levels = list(column.dtype.categories)
        codes = pd.Index(levels).get_indexer(pd.Index(column.to_list(), dtype=object))
    elif column.dtype in (nw.Date, nw.Datetime):
        codes, times = pd.factorize(pd.DatetimeIndex(column.to_numpy()), sort=True)
        levels = [str(time).removesuffix(" 00:00:00") for time in times]
    else:
        codes, found = pd.factorize(np.array(column.to_list(), dtype=object), sort=True)
        levels = list(found)
        _refuse_numbers_among_text(column.name, levels)
    return [_label(level) for level in levels], np.asarray(codes, dtype=np.int64)


def _numbers(column: "nw.Series[Any]") -> NDArray[np.float64] | None:
    """A column's numbers, with NaN for nulls. A duration is in days."""
    native = column.to_native()
    if column.dtype == nw.Duration:
        return np.asarray(column.to_numpy() / np.timedelta64(1, "D"), dtype=np.float64)
    if not isinstance(native, pd.Series):
        return column.cast(nw.Float64).to_numpy() if column.dtype.is_numeric() else None
    numeric_kinds = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
    if column.dtype.is_numeric() or pd.api.types.infer_dtype(native) in numeric_kinds:
        return native.to_numpy(dtype=np.float64, na_value=np.nan)
    return None


def _aligned(values: NDArray[Any]) -> NDArray[Any]:
    """Rust may not read an array that starts at an odd byte, as those that Dask sends can."""
    return values if values.flags.aligned else values.copy()


def native_data(data: Any) -> tuple[_native.Data, "pd.Index[Any] | None"]:
    """The data for one call, and the index of a pandas frame."""
    if is_path(data):
        return _native.Data(data), None
    frame = as_frame(data)
    columns = _native.Data()
    for column in frame.iter_columns():
        try:
            numbers = _numbers(column)
            factor = _factor(column) if numbers is None else ([], np.empty(0, dtype=np.int64))
        except TypeError as cause:
            raise RobglmError(f"column `{column.name}` cannot be read: {cause}") from cause
        if numbers is None:
            is_declared = isinstance(column.to_native().dtype, pd.CategoricalDtype) or isinstance(
                column.dtype, nw.Enum
            )
            columns.add_factor(str(column.name), factor[0], _aligned(factor[1]), is_declared)
        elif column.dtype.is_integer() and (np.abs(numbers) >= _LONG).any():
            whole = [None if pd.isna(value) else int(value) for value in column.to_list()]
            columns.add_integers(str(column.name), whole)
        else:
            columns.add_numbers(str(column.name), _aligned(numbers))
    if not frame.columns:
        # A model without predictors still needs to know how many rows there are.
        columns.add_numbers("row", np.arange(len(frame.to_native()), dtype=np.float64))
    return columns, getattr(frame.to_native(), "index", None)
