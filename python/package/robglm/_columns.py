"""From a column of any library to one of the few kinds that the native module takes."""

import datetime
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._native import Values

# From here on, neighbouring whole numbers may be one float.
_LONG = 1e15
_DAY = np.timedelta64(1, "D")


def _label(level: Any) -> str:
    """A value as the library writes it when it reads Arrow's arrays."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    if isinstance(level, np.datetime64):
        level = pd.Timestamp(level)
    if isinstance(level, datetime.datetime):
        return str(level.replace(tzinfo=None)).removesuffix(" 00:00:00")
    if isinstance(level, datetime.timedelta):
        return str(level / datetime.timedelta(days=1))
    if isinstance(level, bytes):
        try:
            return level.decode()
        except UnicodeDecodeError:
            return f"0x{level.hex()}"
    is_whole = isinstance(level, float | np.floating) and float(level).is_integer()
    return str(int(level) if is_whole else level)


def as_pandas(column: "nw.Series[Any]") -> "pd.Series[Any]":
    """A column of another library, with all that its type says."""
    dtype = column.dtype
    if column.implementation.is_pyarrow():
        return pd.Series(pd.arrays.ArrowExtensionArray(column.to_native()))
    if isinstance(dtype, nw.Datetime):
        return pd.Series(column.dt.replace_time_zone(None).to_numpy())
    if dtype.is_float() or dtype in (nw.Duration, nw.Date):
        return pd.Series(column.to_numpy(), copy=False)
    if dtype.is_integer():
        numbers = column.cast(nw.Float64).to_numpy()
        if not (np.abs(numbers) >= _LONG).any():
            return pd.Series(numbers, copy=False)
    values = pd.Series(column.to_list(), dtype=object)
    if isinstance(dtype, nw.Enum):
        return values.astype(pd.CategoricalDtype(list(dtype.categories)))
    # The categories of polars are in no order, and pandas sorts them.
    return values.astype("category") if dtype == nw.Categorical else values


def _dictionary(column: "pd.Series[Any]") -> Values:
    """Each chunk of an Arrow dictionary has levels of its own, and a level may be null."""
    levels: list[str] = []
    codes = [np.empty(0, dtype=np.int64)]
    for chunk in column.array.__arrow_array__().chunks:
        codes.append(chunk.indices.cast("int64").fill_null(-(2**62)).to_numpy() + len(levels))
        own = chunk.dictionary.to_pylist()
        levels += ["" if level is None else _label(level) for level in own]
    return Values.factor(levels, np.concatenate(codes))


def _aligned(values: NDArray[Any]) -> NDArray[Any]:
    """Rust may not read an array that starts at an odd byte, as those that Dask sends can."""
    return values if values.flags.aligned else values.copy()


def _numbers(column: "pd.Series[Any]") -> Values:
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:  # type: ignore[union-attr]
        return Values.singles(_aligned(column.to_numpy(dtype=np.float32, na_value=np.nan)))
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind != "f" and (np.abs(numbers) >= _LONG).any():
        return Values.integers([None if pd.isna(value) else int(value) for value in column])
    return Values.numbers(_aligned(numbers))


def _text(column: "pd.Series[Any]") -> Values:
    try:
        codes, found = pd.factorize(column)
    except (TypeError, NotImplementedError):
        # A list has no hash, and a file would have its text.
        codes, found = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    return Values.text([_label(value) for value in found], codes.astype(np.int64))


def values_of(column: "pd.Series[Any] | nw.Series[Any]") -> Values:
    column = as_pandas(column) if isinstance(column, nw.Series) else column
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column))
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [_label(level) for level in column.cat.categories]
        return Values.factor(levels, np.asarray(column.cat.codes, dtype=np.int64))
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return _dictionary(column)
    if dtype.kind == "m":
        durations: NDArray[Any] = column.astype(getattr(dtype, "numpy_dtype", dtype)).to_numpy()
        return Values.numbers(durations / _DAY)
    return _numbers(column) if dtype.kind in "iuf" else _text(column)
