"""A frame gives what the same data gives as a file."""

import pickle
import warnings
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import robglm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIBRARIES = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "pyarrow": pa.table}
ROWS = 80


def mixed(seed):
    random = np.random.default_rng(seed)

    def with_holes(values, mark):
        return [mark if random.random() < 0.05 else value for value in values]

    evenings = pd.Timestamp("2024-03-01 23:30", tz="America/New_York") + pd.to_timedelta(
        random.integers(0, 7, ROWS), "D"
    )
    return pd.DataFrame(
        {
            "y": random.normal(size=ROWS),
            "single": (random.integers(1, 10, ROWS) / 10).astype(np.float32),
            "marked": with_holes(map(str, random.normal(size=ROWS).round(2)), "?"),
            "word": with_holes(random.choice(["a", "B", "c c"], ROWS).tolist(), None),
            "whole": pd.array(with_holes(random.integers(0, 9, ROWS), None), "Int64"),
            "long": pd.array(with_holes(random.integers(0, 3, ROWS) + 2**60, None), "Int64"),
            "flag": pd.array(with_holes(random.random(ROWS) < 0.5, None), "boolean"),
            "evening": evenings,
        }
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_frame_gives_the_fit_of_its_file(library, seed, tmp_path):
    frame, path = mixed(seed), tmp_path / "data.csv"
    frame.assign(evening=frame.evening.dt.strftime("%Y-%m-%d")).to_csv(path, index=False)
    formula = (
        "y ~ cut(single, c(0, 0.1, 0.3, 1)) + marked + word + whole + factor(long) + flag"
        " + I(floor(as.Date(evening)))"
    )
    data = LIBRARIES[library](frame)
    expected, found = (robglm.fit(formula, source, estimator="ml") for source in (path, data))
    assert found.params.to_dict() == pytest.approx(expected.params.to_dict())
    assert list(expected.predict(data)) == pytest.approx(list(found.predict(path)), nan_ok=True)


def simulated(rows=ROWS):
    random = np.random.default_rng(0)
    x = random.integers(1, 6, rows)
    return pd.DataFrame({"x": x, "y": x + random.normal(size=rows)})


def slope(formula, data, **options):
    return robglm.fit(formula, data, estimator="ml", **options).params.iloc[1]


def test_decimals_among_other_numbers_are_numbers():
    data = simulated()
    decimals = pd.Series([None, *map(Decimal, data.x[1:].tolist())]).fillna(0)
    expected = slope("y ~ x", data.assign(x=[0, *data.x[1:]]))
    assert slope("y ~ x", data.assign(x=decimals)) == pytest.approx(expected)


def test_codes_for_missing_values_serve_frames_and_their_models():
    data = simulated()
    coded = data.assign(x=[-99, *data.x[1:]])
    fit = robglm.fit("y ~ x", coded, estimator="ml", na="-99")
    assert fit.params["x"] == pytest.approx(slope("y ~ x", data[1:]))
    assert fit.predict(coded).isna().tolist() == [True] + [False] * (ROWS - 1)


def test_a_column_that_is_not_used_is_not_touched():
    class Untouchable:
        def __str__(self):
            raise AssertionError

    data = simulated()
    extra = pd.DataFrame([[[1], Untouchable(), 0]] * ROWS, columns=["list", "twice", "twice"])
    wide = pd.concat([data, extra], axis="columns")
    fit = robglm.fit("y ~ x", wide)
    assert fit.predict(wide).equals(robglm.fit("y ~ x", data).predict(data))
    with pytest.raises(robglm.RobglmError, match="did you mean `list`"):
        robglm.fit("y ~ lists", wide)


def test_truths_and_categories_are_numbers_where_numbers_are_needed():
    data = simulated()
    for family in ("poisson", "gaussian"):
        truths, ones = (data.assign(y=(data.y > 3).astype(kind)) for kind in (bool, int))
        assert slope("y ~ x", truths, family=family) == slope("y ~ x", ones, family=family)
    fit = robglm.fit("y ~ x", data)
    assert fit.predict(data.astype({"x": "category"})).equals(fit.predict(data))
    backwards = data.assign(x=pd.Categorical(data.x, [5, 4, 3, 2, 1]))
    assert slope("y ~ as.numeric(x)", backwards) == pytest.approx(-slope("y ~ x", data))


@pytest.mark.parametrize("library", LIBRARIES)
def test_groups_keep_their_keys_and_the_rows_of_the_frame(library):
    keys = pd.array([2**60, 2**60 + 1, None] * 60, "Int64")
    frame = simulated(180).assign(key=keys)
    frame.loc[100, "y"] = 500
    filters = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        found = robglm.select_by(
            "y ~ x", LIBRARIES[library](frame), by="key", stability=True, n_jobs=2
        )
    assert warnings.filters == filters
    assert len(found.results) == 3
    assert list(found[2**60 + 1].set_aside.index) == [100]


def test_the_result_of_a_group_pickles_small_and_still_has_its_page():
    found = robglm.select_by("y ~ x", simulated(60).assign(key=1), by="key")[1]
    pickled = pickle.dumps(found)
    assert len(pickled) < len(found.report())
    assert pickle.loads(pickled).report() == found.report()


def test_whole_sample_weights_are_told_and_can_be_overruled():
    data = simulated()
    X, weights = data[["x"]], np.full(ROWS, 100)
    with pytest.warns(robglm.RobglmWarning, match="weight_kind"):
        robglm.RobustGLMRegressor().fit(X, data.y, weights)
    errors = [
        robglm.RobustGLMRegressor(weight_kind="sampling").fit(X, data.y, own).selection_.bse["x0"]
        for own in (weights, weights / 100)
    ]
    assert errors[0] == pytest.approx(errors[1])


@pytest.mark.parametrize(
    ("keyword", "advice"), [("freq_weights", "`weights=`"), ("offset", "offset.column")]
)
def test_the_keywords_of_statsmodels_get_their_equivalents(keyword, advice):
    with pytest.raises(robglm.RobglmError, match=advice):
        robglm.fit("y ~ x", simulated(), **{keyword: np.ones(ROWS)})
