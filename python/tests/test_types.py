"""A stored type means what it says, in every container."""

import datetime
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import robglm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
K = np.arange(60) % 4
# The mean is 10 times K, and the last group is missing wherever the type has a null.
Y = 10.0 * K + np.repeat([-1, 0, 1], 20)


def column(values, kind=None):
    return pa.array([*values, None], kind).take(K)


def categories(codes, levels, *, ordered=False):
    return pa.DictionaryArray.from_arrays(column(codes, pa.int8()), levels, ordered=ordered)


def evenings(unit):
    days = [pd.Timestamp(f"1970-01-0{day} 23:00", tz="America/New_York") for day in (1, 2, 3)]
    return column(days, pa.timestamp(unit, "America/New_York"))


LINE = {"(Intercept)": 0, "x": 10}
DAY = "floor(as.Date(x))"
DAYS = [datetime.timedelta(days=day) for day in range(3)]
# Each type with a term, and the coefficients that are right for it.
TYPES = {
    "float": (column([0.0, 1.0, 2.0]), "x", LINE),
    "single": (column([0, 0.1, 0.2], pa.float32()), "x", {"(Intercept)": 0, "x": 100}),
    "byte": (column([0, 1, 2], pa.uint8()), "x", LINE),
    "decimal": (column(map(Decimal, ["0.0", "1.0", "2.0"])), "x", LINE),
    "digits": (column(["0", "1", "2"]), "x", LINE),
    "long": (
        column([2**60, 2**60 + 1, 2**60 + 1]),
        "factor(x)",
        {"(Intercept)": 0, f"factor(x){2**60 + 1}": 15},
    ),
    "truth": (column([False, True, True]), "x", {"(Intercept)": 0, "xTRUE": 15}),
    "words": (column(["EU", "NA", "SA"]), "x", {"(Intercept)": 0, "xNA": 10, "xSA": 20}),
    "binary": (column([b"a", b"b", b"c"]), "x", {"(Intercept)": 0, "xb": 10, "xc": 20}),
    "versions": (
        column(["1.1", "1.10", "1.x"]),
        "factor(x)",
        {"(Intercept)": 0, "factor(x)1.10": 10, "factor(x)1.x": 20},
    ),
    "ordered": (
        categories([0, 1, 2], ["low", "mid", "high"], ordered=True),
        "x",
        {"(Intercept)": 0, "xmid": 10, "xhigh": 20},
    ),
    "coded": (categories([0, 1, 2], ["1", "2", "5"]), "x", {"(Intercept)": 0, "x2": 10, "x5": 20}),
    "date": (column([datetime.date(1970, 1, day) for day in (1, 2, 3)]), "x", LINE),
    **{
        f"time in {unit}": (evenings(unit), DAY, {"(Intercept)": 0, DAY: 10})
        for unit in ["s", "us", "ns"]
    },
    **{f"duration in {unit}": (column(DAYS, pa.duration(unit)), "x", LINE) for unit in ["s", "ns"]},
    "nanoseconds": (
        column([0, 864, 1728], pa.duration("ns")),
        "I(x * 100000000000)",
        {"(Intercept)": 0, "I(x * 100000000000)": 10},
    ),
}


def as_pandas(table):
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    return table.to_pandas(types_mapper=nullable.get)


def as_polars(table):
    frame, kind = pl.from_arrow(table), table["x"].type
    if pa.types.is_dictionary(kind) and kind.ordered:
        return frame.cast({"x": pl.Enum(table["x"].chunk(0).dictionary.to_pylist())})
    return frame


def as_file(table, folder):
    pq.write_table(table, folder / "whole.parquet", row_group_size=7)
    return folder / "whole.parquet"


def as_folder(table, folder):
    for part, start in enumerate([0, 1, 30]):
        rows = table[start : [1, 30, 60][part]]
        pq.write_table(rows, folder / f"part.{part}.parquet", compression="brotli")
    return folder


def as_dask(table, _):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(as_pandas(table), npartitions=30)


CONTAINERS = {
    "pyarrow": lambda table, _: table,
    "pandas": lambda table, _: as_pandas(table),
    "pandas on Arrow": lambda table, _: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda table, _: as_polars(table),
    "dict of pandas": lambda table, _: dict(as_pandas(table)),
    "dict of polars": lambda table, _: as_polars(table).to_dict(),
    "dict of Arrow": lambda table, _: {name: table[name] for name in table.column_names},
    "Parquet file": as_file,
    "Parquet folder": as_folder,
    "Dask": as_dask,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("kind", TYPES)
def test_every_type_in_every_container(kind, container, tmp_path):
    values, term, expected = TYPES[kind]
    table = pa.table({"y": Y, "x": values})
    fit = robglm.fit(f"y ~ {term}", CONTAINERS[container](table, tmp_path), estimator="ml")
    assert fit.params.to_dict() == pytest.approx(expected, abs=1e-9)
    # A row by itself means what it meant among the others.
    means = [fit.predict(table[row : row + 1]).iloc[0] for row in range(3)]
    assert means == pytest.approx(list(fit.predict(table)[:3]))


@pytest.mark.parametrize("container", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("kind", [name for name, own in TYPES.items() if own[1] == "x"])
def test_the_estimators_read_each_type_as_a_selection_does(kind, container):
    table = pa.table({"y": Y, "x": TYPES[kind][0]}).drop_null()
    features = CONTAINERS[container](table.select(["x"]), None)
    estimator = robglm.RobustGLMRegressor().fit(features, table["y"].to_numpy())
    expected = robglm.select("y ~ .", table).predict(table)
    assert list(estimator.predict(features)) == pytest.approx(list(expected))


def test_a_stored_index_can_be_named_and_is_no_candidate(tmp_path):
    frame = pd.DataFrame({"y": Y, "x": K}, index=pd.Index(np.sin(Y), name="key"))
    frame.to_parquet(tmp_path / "indexed.parquet")
    for data in [frame, pa.table(frame), tmp_path / "indexed.parquet"]:
        assert list(robglm.fit("y ~ .", data).params.index) == ["(Intercept)", "x"]
        assert "key" in robglm.fit("y ~ key", data).params


def test_the_keys_of_a_partitioned_folder_are_columns(tmp_path):
    frame = pd.DataFrame({"y": Y, "x": np.array(["a b", "c", "d", "e"])[K]})
    frame.to_parquet(tmp_path, partition_cols=["x"])
    found, expected = (robglm.fit("y ~ x", data).params for data in [tmp_path, frame])
    assert found.to_dict() == pytest.approx(expected.to_dict(), abs=1e-9)


def test_sparse_columns_and_the_widest_integers_are_numbers(tmp_path):
    wide = pl.DataFrame({"y": Y, "x": pl.Series(K).cast(pl.Int128)})
    wide.write_parquet(tmp_path / "wide.parquet")
    sparse = pd.DataFrame({"y": Y, "x": pd.arrays.SparseArray(K * 1.0, fill_value=0.0)})
    for data in [wide, tmp_path / "wide.parquet", sparse]:
        assert robglm.fit("y ~ x", data).params.to_dict() == pytest.approx(LINE, abs=1e-9)


def test_the_times_of_spark_reach_the_year_9999(tmp_path):
    days = [datetime.datetime(*day) for day in [(2024, 1, 1), (2024, 1, 2), (9999, 12, 31)]]
    table, path = pa.table({"y": Y, "x": column(days)}), tmp_path / "spark.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert "factor(x)9999-12-31" in robglm.fit("y ~ factor(x)", path).params
