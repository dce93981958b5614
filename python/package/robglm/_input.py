"""From keywords and data frames to what the native module takes.

A frame gives what the same data would give as a file. So text goes to the library's own reader.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping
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
_DAY = 24 * 60 * 60
_COLUMN_OPTIONS = (
    "weights",
    "frequency_weights",
    "prior_weights",
    "sampling_weights",
    "trials",
    "cluster",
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
        if name in _COLUMN_OPTIONS and not isinstance(value, str | None):
            message = f"`{name}` takes the name of a column, so put the values in the data"
            raise RobglmError(message, "option")
    given = {_PLURALS.get(name, name): plain(value) for name, value in options.items()}
    return json.dumps(given, default=str)


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def as_frame(data: Any) -> "pd.DataFrame | nw.DataFrame[Any]":
    """A pandas frame stays as it is, since it may repeat a name."""
    wanted = "the data must be a pandas, polars or pyarrow frame, a dict of arrays, or a path"
    try:
        native = pd.DataFrame(dict(data), copy=False) if isinstance(data, Mapping) else data
    except (TypeError, ValueError) as cause:
        raise RobglmError(f"{wanted}: {cause}") from cause
    if isinstance(native, pd.DataFrame):
        return native
    frame = nw.from_native(native, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        method = "compute" if hasattr(native, "compute") else "collect"
        raise RobglmError(f"the data are a lazy frame; call `.{method}()` on it first")
    if not isinstance(frame, nw.DataFrame):
        raise RobglmError(f"{wanted}, and not a {type(data).__name__}")
    return frame


def _label(level: Any) -> str:
    """A value as a file would have it."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    if isinstance(level, pd.Timestamp):
        return str(level.tz_localize(None)).removesuffix(" 00:00:00")
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _as_pandas(column: "nw.Series[Any]") -> "pd.Series[Any]":
    """A column of another library, with all that its type says."""
    dtype = column.dtype
    if isinstance(dtype, nw.Datetime):
        return pd.Series(column.dt.replace_time_zone(None).to_numpy())
    if dtype in (nw.Float32, nw.Float64, nw.Duration, nw.Date):
        return pd.Series(column.to_numpy(), copy=False)
    if dtype.is_integer():
        numbers = column.to_numpy()
        if not (np.abs(numbers) >= _LONG).any():
            return pd.Series(numbers, copy=False)
    values = pd.Series(column.to_list(), dtype=object)
    if isinstance(dtype, nw.Enum):
        return values.astype(pd.CategoricalDtype(list(dtype.categories)))
    if dtype == nw.Categorical:
        # Arrow's categories are in their user's order, and those of polars in none.
        is_arrow = column.implementation.is_pyarrow()
        native = column.to_native()
        return pd.Series(native.to_pandas() if is_arrow else values.astype("category"))
    return values


def _aligned(values: NDArray[Any]) -> NDArray[Any]:
    """Rust may not read an array that starts at an odd byte, as those that Dask sends can."""
    return values if values.flags.aligned else values.copy()


def _add_numbers(data: _native.Data, name: str, column: "pd.Series[Any]") -> None:
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:  # type: ignore[union-attr]
        data.add_singles(name, _aligned(column.to_numpy(dtype=np.float32, na_value=np.nan)))
        return
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind != "f" and (np.abs(numbers) >= _LONG).any():
        data.add_integers(name, [None if pd.isna(value) else int(value) for value in column])
    else:
        data.add_numbers(name, _aligned(numbers))


def _add(data: _native.Data, name: str, column: "pd.Series[Any]") -> None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [_label(level) for level in column.cat.categories]
        data.add_factor(name, levels, np.asarray(column.cat.codes, dtype=np.int64))
    elif column.dtype.kind == "m":
        data.add_numbers(name, np.asarray(column.dt.total_seconds(), dtype=np.float64) / _DAY)
    elif column.dtype.kind in "iuf":
        _add_numbers(data, name, column)
    else:
        try:
            codes, found = pd.factorize(column)
        except (TypeError, NotImplementedError):
            # A list has no hash, and a file would have its text.
            codes, found = pd.factorize(column.map(str))
        data.add_text(name, [_label(value) for value in found], codes.astype(np.int64))


def _columns(
    frame: "pd.DataFrame | nw.DataFrame[Any]", wanted: set[str] | None
) -> Iterator[tuple[str, "pd.Series[Any]"]]:
    """Columns that are not wanted are never read. Their names help to tell of a missing one."""
    names = [str(name) for name in frame.columns]
    lacks_one = wanted is not None and not wanted.issubset(names)
    for place, name in enumerate(names):
        if wanted is not None and name not in wanted:
            if lacks_one:
                yield name, pd.Series(np.nan, index=range(len(frame)))
        elif isinstance(frame, pd.DataFrame):
            yield name, frame.iloc[:, place]
        else:
            yield name, _as_pandas(frame[name])


def native_data(
    data: Any, options: str, model: str | None = None
) -> tuple[_native.Data, "pd.Index[Any] | None"]:
    """The data for one call with these options, and the index of a pandas frame."""
    if is_path(data):
        return _native.Data.of_file(data), None
    frame = as_frame(data)
    columns = _native.Data.of_frame(options, model)
    found = list(_columns(frame, columns.wanted))
    # A model without predictors still needs to know how many rows there are.
    for name, column in found or [("row", pd.Series(np.arange(len(frame))))]:
        _add(columns, name, column)
    return columns, frame.index if isinstance(frame, pd.DataFrame) else None
