"""The package as a user meets it. Expected numbers are those released by the command line."""

import _thread
import inspect
import json
import pickle
import re
import signal
import threading
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import robglm

ROOT = Path(__file__).parents[2]
POSSUM = ROOT / "data/possum.csv"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def released(*start):
    lines = map(json.loads, (ROOT / "tests/released/results.jsonl").read_text().splitlines())
    return next(
        line["result"]
        for line in lines
        if all(any(word in given for given in line["arguments"]) for word in start)
    )


def simulated(rows=200, columns=3, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, columns))).add_prefix("x")
    return frame.assign(y=1 + 2 * frame.x0 + random.normal(size=rows))


@pytest.mark.parametrize(
    "read", [str, pd.read_csv, pl.read_csv, lambda path: pd.read_csv(path).to_dict("list")]
)
def test_every_kind_of_data_gives_the_command_lines_numbers(read):
    expected = released("select", "possum")
    found = robglm.select("Diversity ~ .", read(POSSUM), family="poisson", goal="cautious")
    assert found.selected == expected["selected"]
    assert list(found.models.score) == pytest.approx(
        [m["score"] for m in expected["models"]], rel=1e-5
    )
    assert list(found.params) == pytest.approx(
        [c["estimate"] for c in expected["fit"]["coefficients"]], rel=1e-5
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_levels_nulls_booleans_and_dates(library):
    size = ["small", "large", "medium"] * 8
    order = ["small", "medium", "large"]
    days = np.arange(24) ** 2
    flag = [i % 2 == 0 for i in range(24)]
    y = np.array([order.index(level) for level in size]) + 3 * np.array(flag) + 0.01 * days
    day = np.datetime64("2021-03-01") + days
    flag[0] = None
    if library == "pandas":
        data = pd.DataFrame(
            {
                "y": y,
                "size": pd.Categorical(size, order),
                "flag": pd.array(flag, "boolean"),
                "day": day,
            }
        )
    else:
        data = pl.DataFrame(
            {"y": y, "size": pl.Series(size, dtype=pl.Enum(order)), "flag": flag, "day": day}
        )
    fit = robglm.fit("y ~ size + flag + as.Date(day)", data, estimator="ml")
    expected = {"sizemedium": 1, "sizelarge": 2, "flagTRUE": 3, "as.Date(day)": 0.01}
    assert fit.params.iloc[1:].to_dict() == pytest.approx(expected)
    assert list(fit.predict(data)) == pytest.approx([np.nan, *y[1:]], nan_ok=True, abs=1e-8)


def test_results_are_keyed_by_the_index_and_pickle():
    data = simulated().rename(index=lambda row: f"site {row}")
    data.loc["site 3", "x1"] = np.nan
    data.loc["site 7", "y"] = 500
    found = pickle.loads(pickle.dumps(robglm.select("y ~ .", data)))
    assert found.selected == ["x0"]
    assert found.set_aside.reason.to_dict() == {"site 7": "stray"}
    assert found.robustness_weights["site 7"] == 0
    assert found.term_probabilities["x0"] > 0.99
    assert found.conf_int().loc["x0", 0] < 2 < found.conf_int().loc["x0", 1]
    assert found.predict(data).index.equals(data.index)
    assert "&lt;svg" in found._repr_html_()


def test_triage_shows_what_it_changed_and_can_be_overruled():
    stars = pd.read_csv(ROOT / "data/stars.csv")
    result = robglm.fit("log.light ~ log.Te", stars, estimator="triage")
    giants = [11, 20, 30, 34]
    assert sorted(result.set_aside_groups["rows"][0]) == giants
    share = stars["log.light"][result.set_aside.index].sum() / stars["log.light"].sum()
    assert result.total_set_aside == pytest.approx(share)
    line = stats.linregress(stars["log.Te"], stars["log.light"])
    assert result.with_all_rows["estimate"].tolist() == pytest.approx([line.intercept, line.slope])

    for trust in [{"trust_rows": giants}, {"trust_column": ["log.Te", "log.light"]}]:
        trusting = robglm.fit("log.light ~ log.Te", stars, estimator="triage", **trust)
        assert not set(trusting.set_aside["row"]) & set(giants)


def test_model_files_pass_both_ways(tmp_path):
    data = pd.read_csv(ROOT / "data/stackloss.csv")
    saved = robglm.load(ROOT / "tests/models/stackloss-v1.json")
    robglm.select("stack.loss ~ .", data, goal="cautious").save(tmp_path / "model.json")
    again = robglm.load(tmp_path / "model.json")
    assert list(again.predict(data)) == pytest.approx(list(saved.predict(data)), rel=1e-5)


def test_errors_and_warnings_name_keywords():
    with pytest.raises(robglm.RobglmError, match='family="negative-binomial"') as caught:
        robglm.fit("Diversity ~ .", POSSUM, theta=2)
    assert pickle.loads(pickle.dumps(caught.value)).kind == "option"
    with pytest.raises(robglm.RobglmError, match="did you mean `replicates`"):
        robglm.select("Diversity ~ .", POSSUM, replicate=2)
    with pytest.warns(robglm.RobglmWarning, match='family="poisson"') as warned:
        robglm.fit("Diversity ~ Stags", POSSUM)
    assert warned[0].message.code == "family_hint"


@pytest.mark.parametrize(
    ("data", "options", "advice"),
    [
        (simulated(), {"delimiter": ";"}, "for reading a file"),
        (simulated(), {"weights": np.ones(200)}, "name of a column"),
        (simulated().assign(x1=[*range(199), "many"]), {}, "many"),
        (simulated().rename(columns={"x1": "x0"}), {}, "duplicate name"),
        (simulated().y, {}, "not a Series"),
        (pl.DataFrame(simulated().to_dict("list")).lazy(), {}, "collect"),
    ],
)
def test_data_that_would_be_misread_is_refused(data, options, advice):
    with pytest.raises(robglm.RobglmError, match=advice):
        robglm.fit("y ~ .", data, **options)


def test_an_array_at_an_odd_address_is_read():
    data = simulated()
    odd = np.frombuffer(b"." + data.y.to_numpy().tobytes(), offset=1)
    found = robglm.fit("y ~ x0", {"y": odd, "x0": data.x0})
    assert found.params.equals(robglm.fit("y ~ x0", data).params)


def test_a_mean_has_students_interval_and_needs_no_columns():
    data = simulated(10)
    fit = robglm.fit("y ~ 1", data, estimator="ml")
    expected = stats.ttest_1samp(data.y, 0).confidence_interval(0.8)
    assert list(fit.conf_int(alpha=0.2).iloc[0]) == pytest.approx(list(expected))
    assert list(fit.predict(data[[]])) == pytest.approx([data.y.mean()] * 10)


def test_the_scale_of_fractional_sample_weights_changes_nothing():
    data = simulated()
    weights = np.random.default_rng(1).uniform(size=len(data))
    small, large = (
        robglm.RobustGLMRegressor().fit(data.drop(columns="y"), data.y, weights * scale)
        for scale in (0.01, 10)
    )
    assert small.coef_ == pytest.approx(large.coef_)
    assert small.coef_[0] == pytest.approx(2, abs=0.3)


def test_ctrl_c_stops_a_long_run_that_shows_progress():
    # A job in the background of a shell starts with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt_from_another_thread(scored, requested):
        threading.Thread(target=_thread.interrupt_main).start()

    with pytest.raises(KeyboardInterrupt):
        robglm.select(
            "y ~ .",
            simulated(2000, 18),
            goal="cautious",
            search="exhaustive",
            progress=interrupt_from_another_thread,
        )


def test_groups_are_the_same_serially_and_on_a_dask_cluster():
    data = pd.concat(
        [simulated(seed=seed).assign(shop=seed) for seed in range(4)], ignore_index=True
    )
    data.loc[data.shop == 2, "y"] = 1.0
    serial = robglm.select_by("y ~ .", data, by="shop")
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        spread = robglm.select_by("y ~ .", data, by="shop")
    assert list(serial.results) == list(spread.results) == [0, 1, 3]
    assert all(serial[shop].to_dict() == spread[shop].to_dict() for shop in serial.results)
    assert "constant" in str(spread.errors[2])


def test_an_estimator_selects_features_in_a_pipeline():
    data = simulated()
    pipeline = make_pipeline(robglm.RobustGLMRegressor(), LinearRegression())
    pipeline.fit(data.drop(columns="y"), data.y)
    assert list(pipeline[0].get_feature_names_out()) == ["x0"]
    assert pipeline[1].coef_ == pytest.approx(pipeline[0].coef_[:1])


def checks_that_cannot_pass(estimator):
    of_transformers = ("data_not_an_array", "general", "preserve_dtypes")
    return {
        "gamma": {
            f"check_transformer_{name}": "it fits responses of 0" for name in of_transformers
        },
        "tweedie": {"check_sample_weight_equivalence_on_dense_data": "many models fit exactly"},
    }.get(getattr(estimator, "family", None), {})


@parametrize_with_checks(
    [robglm.RobustGLMRegressor(family) for family in ("gaussian", "poisson", "gamma", "tweedie")]
    + [robglm.RobustGLMClassifier()],
    expected_failed_checks=checks_that_cannot_pass,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    assert names["result"].proven


def test_long_identifiers_keep_their_clusters_apart():
    frame = pd.read_csv(ROOT / "data/stars.csv")
    frame["small"] = frame.index // 2
    frame["long"] = frame["small"] + 2**60
    short, long = (
        robglm.fit("log.light ~ log.Te", frame, estimator="ml", cluster=name)
        for name in ("small", "long")
    )
    assert long.bse.tolist() == short.bse.tolist()


def test_a_result_has_the_attributes_of_statsmodels():
    frame = pd.read_csv(ROOT / "data/stackloss.csv")
    fit = robglm.fit("stack.loss ~ Air.Flow", frame, estimator="ml")
    x = np.column_stack([np.ones(len(frame)), frame["Air.Flow"]])
    errors = frame["stack.loss"] - x @ np.linalg.lstsq(x, frame["stack.loss"], rcond=None)[0]
    llf = -len(frame) / 2 * (np.log(2 * np.pi * np.mean(errors**2)) + 1)
    for result in (fit, pickle.loads(pickle.dumps(fit))):
        assert [result.llf, result.aic] == pytest.approx([llf, 6 - 2 * llf])
        assert np.allclose(result.cov_params(), np.linalg.inv(x.T @ x) * (errors**2).sum() / 19)
        assert np.allclose(result.fittedvalues + errors, frame["stack.loss"])
        assert np.allclose(result.resid_pearson, errors)
        assert np.allclose(result.resid_deviance, errors)
    assert fit.term_tests["p_value"].tolist() == pytest.approx([fit.pvalues["Air.Flow"]])
    assert fit.effects(frame)["std_error"].tolist() == pytest.approx([fit.bse["Air.Flow"]])
    assert fit.contrast("2 * Air.Flow")["estimate"] == pytest.approx(2 * fit.params["Air.Flow"])


def test_a_selection_validates_and_adjusts_one_effect():
    frame = pd.read_csv(ROOT / "data/pima.csv")
    result = robglm.select("type ~ glu + bmi + bp", frame, effect_of="bp", validate=5)
    assert list(result.effect_of.index) == ["bp"]
    assert 0.75 < result.validation.loc["auc", "selection"] < 0.87


def test_a_hurdle_is_a_pair_of_results_that_pickles_and_saves(tmp_path):
    frame = pd.read_csv(POSSUM)
    pair = robglm.select("Diversity ~ . | Stags", frame, family="poisson", hurdle=True, validate=3)
    pair.save(tmp_path / "pair.json")
    product = pair.zero.predict(frame) * pair.positive.predict(frame)
    for model in (pair, pickle.loads(pickle.dumps(pair)), robglm.load(tmp_path / "pair.json")):
        assert np.allclose(model.predict(frame), product)
    assert pair.aic == pytest.approx(pair.zero.aic + pair.positive.aic)
    assert pair.selected["zero"] == ["Stags"]
    assert pair.validation.loc["auc", "selection"] > 0.5
    assert "The positive part" in pair.report()
    fit = robglm.fit("Diversity ~ Stags", frame, family="poisson", hurdle=True)
    assert fit.converged
    assert len(fit.positive.fittedvalues) == (frame["Diversity"] > 0).sum()


def test_nulls_are_imputed_and_new_rows_with_nulls_are_flagged():
    frame = pd.read_csv(ROOT / "data/pima.csv")
    frame.loc[::5, "bmi"] = None
    result = robglm.select("type ~ glu + bmi", frame, missing="impute")
    assert result.imputed.to_dict() == {"bmi": 107}
    predicted = result.predict_frame(frame.drop(columns="type"))
    assert predicted["prediction"].notna().all()
    assert predicted["outside"][::5].all()


def test_forms_are_chosen_and_pass_through_a_pipeline():
    frame = pd.read_csv(ROOT / "data/boston.csv")
    result = robglm.select("medv ~ lstat", frame, forms=True)
    assert result.forms == {"lstat": "curve"}
    assert np.allclose(pickle.loads(pickle.dumps(result)).predict(frame), result.fittedvalues)
    regressor = robglm.RobustGLMRegressor(options={"forms": True}).fit(frame[["lstat"]], frame.medv)
    assert list(regressor.get_feature_names_out()) == ["lstat"]


def test_help_has_every_argument_and_attribute():
    for function in (robglm.select, robglm.fit, robglm.compare, robglm.select_by, robglm.load):
        names = set(inspect.signature(function).parameters) - {"options"}
        assert [name for name in names if name not in function.__doc__] == []
    result = robglm.select("y ~ .", simulated())
    recorded = set(result.settings) - {"version", "sigma", "penalty_factor", "loss_family"}
    recorded -= {"coefficient_cost", "resamples_drawn"}
    assert [name for name in recorded if f"\n{name}" not in robglm.select.__doc__] == []
    for kind in (robglm.Selection, robglm.Hurdle):
        public = [name for name in dir(kind) if not name.startswith("_")]
        assert [name for name in public if not getattr(kind, name).__doc__] == []


def test_the_p_values_and_intervals_of_a_selection_allow_for_it():
    result = robglm.select("Diversity ~ .", POSSUM, family="poisson")
    bark = next(line for line in result.to_dict()["fit"]["coefficients"] if line["name"] == "Bark")
    assert result.pvalues["Bark"] == bark["selective"]["p_value"] > 2 * bark["plain"]["p_value"]
    assert list(result.conf_int().loc["Bark"]) == pytest.approx([bark["lower"], bark["upper"]])
    assert bark["lower"] < bark["plain"]["lower"]


def test_saving_replaces_another_kind_of_file_only_by_force(tmp_path):
    fit = robglm.fit("Diversity ~ Stags", POSSUM, family="poisson")
    path = tmp_path / "test.csv"
    path.write_text("x\n1\n")
    with pytest.raises(robglm.RobglmError, match="force=True"):
        fit.save(path)
    assert path.read_text() == "x\n1\n"
    fit.save(path, force=True)
    fit.save(path)
    assert robglm.load(path).predict(POSSUM).size == 151


def test_rows_in_groups_have_random_or_absorbed_effects_or_two_ways_of_clustering():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.repeat(np.arange(30), 8), "t": np.tile(np.arange(8), 30)})
    data["x"], data["z"] = rng.normal(size=(2, 240))
    data["y"] = data.x + rng.normal(size=30)[data.g] + 0.5 * rng.normal(size=240)
    mixed = robglm.fit("y ~ x + (1 | g)", data)
    assert len(mixed.group_effects) == 30 and len(mixed.random_effects) == 1
    for groups in ["(1 | g)", "absorb(g)"]:
        assert robglm.select(f"y ~ x + z + {groups}", data).selected == ["x"]
    options = {"cluster": ["g", "t"], "estimator": "ml"}
    with pytest.warns(robglm.RobglmWarning, match="only 8 clusters"):
        absorbed, plain = (
            robglm.fit(f"y ~ x + {own}(g)", data, **options) for own in ["absorb", "factor"]
        )
    assert absorbed.params["x"] == pytest.approx(plain.params["x"])
    assert absorbed.to_dict()["settings"]["cluster"] == ["g", "t"]
    assert np.allclose(absorbed.predict(data), plain.predict(data))
