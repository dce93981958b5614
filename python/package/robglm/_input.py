"""From keywords and data frames to what the native module takes."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from . import _native
from ._columns import as_pandas, values_of
from .errors import RobglmError

# These name the command line's repeated flags, whose options are lists.
_PLURALS = {"model": "models"}
_COLUMN_OPTIONS = (
    "weights",
    "frequency_weights",
    "prior_weights",
    "sampling_weights",
    "trials",
    "cluster",
    "survey_strata",
    "fpc",
)
# The keywords of statsmodels, for which the nearest name would be the wrong advice.
_FOREIGN = {
    "freq_weights": "give the name of their column as `weights=`",
    "var_weights": "give the name of their column as `prior_weights=`",
    "offset": "put it in a column, and add `+ offset(column)` to the formula",
    "exposure": "put it in a column, and add `+ offset(log(column))` to the formula",
}


def options_json(options: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return plain(value.item())
        if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
            return [plain(item) for item in value]
        # JSON has no infinity.
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    for name, value in options.items():
        if name in _FOREIGN:
            raise RobglmError(f"there is no option `{name}`; {_FOREIGN[name]}", "option")
        columns = value if name == "cluster" and isinstance(value, list | tuple) else [value]
        if name in _COLUMN_OPTIONS and not all(isinstance(own, str | None) for own in columns):
            message = f"`{name}` takes the name of a column, so put the values in the data"
            raise RobglmError(message, "option")
    given = {_PLURALS.get(name, name): plain(value) for name, value in options.items()}
    return json.dumps(given, default=str)


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _in_a_dict(values: Any) -> Any:
    """pandas would forget the type of another library's column."""
    if type(values).__module__.startswith("pyarrow") and hasattr(values, "type"):
        return pd.arrays.ArrowExtensionArray(values)
    column = nw.from_native(values, pass_through=True, series_only=True)
    is_foreign = isinstance(column, nw.Series) and not isinstance(values, pd.Series)
    return as_pandas(column).array if is_foreign else values


def as_frame(data: Any) -> "pd.DataFrame | nw.DataFrame[Any]":
    """A pandas frame stays as it is, since it may repeat a name."""
    wanted = "the data must be a pandas, polars or pyarrow frame, a dict of arrays, or a path"
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame({name: _in_a_dict(own) for name, own in data.items()}, copy=False)
        frame = nw.from_native(data, pass_through=True)
    except (TypeError, ValueError, OverflowError) as cause:
        raise RobglmError(f"{wanted}: {cause}") from cause
    if isinstance(frame, nw.LazyFrame):
        method = "compute" if hasattr(data, "compute") else "collect"
        raise RobglmError(f"the data are a lazy frame; call `.{method}()` on it first")
    if not isinstance(frame, nw.DataFrame):
        raise RobglmError(f"{wanted}, and not a {type(data).__name__}")
    return frame


def _columns(
    frame: "pd.DataFrame | nw.DataFrame[Any]", wanted: set[str] | None
) -> Iterator[tuple[str, Any, bool]]:
    """Names, columns, and whether each is an index. Those that are not wanted are never read."""
    names = [str(name) for name in frame.columns]
    indices: list[Any] = []
    if isinstance(frame, pd.DataFrame):
        indices = [name for name in frame.index.names if isinstance(name, str)]
        indices = [name for name in indices if name not in names and indices.count(name) == 1]
    elif frame.implementation.is_pyarrow():
        indices = (frame.to_native().schema.pandas_metadata or {}).get("index_columns", [])
    names += [name for name in indices if isinstance(frame, pd.DataFrame)]
    lacks_one = wanted is not None and not wanted.issubset(names)
    for place, name in enumerate(names):
        column: Any
        if wanted is not None and name not in wanted:
            # The other names help to tell of one that is missing.
            column = pd.Series(np.nan, index=range(len(frame))) if lacks_one else None
        elif not isinstance(frame, pd.DataFrame):
            column = frame[name]
        elif name in indices:
            column = pd.Series(frame.index.get_level_values(name))
        else:
            column = frame.iloc[:, place]
        if column is not None:
            yield name, column, name in indices


def native_data(
    data: Any, options: str, model: str | None = None
) -> tuple[_native.Data, "pd.Index[Any] | None"]:
    """The data for one call with these options, and the index of a pandas frame."""
    if is_path(data):
        return _native.Data.of_file(data), None
    frame = as_frame(data)
    native = _native.Data.of_frame(options, model)
    # A model without predictors still needs to know how many rows there are.
    columns = list(_columns(frame, native.wanted)) or [("row", pd.Series(range(len(frame))), True)]
    for name, column, is_index in columns:
        try:
            values = values_of(column)
        except Exception as cause:
            message = f"column `{name}`: its values of type {column.dtype} cannot be read: {cause}"
            raise RobglmError(message, column=name) from cause
        native.add(name, values, is_index)
    return native, frame.index if isinstance(frame, pd.DataFrame) else None
