"""The Python package of robglm 0.1, as a user calls it. Later releases must run this to the end.

`stars.pickle` lies beside it, as that release saved it. It pins names, shapes,
identities and clear-cut results, and no close verdict, score or wording.
"""

import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from numpy.testing import assert_allclose
from sklearn.base import clone

import robglm

data = Path(__file__).parents[3] / "data"
stars, possum, pima = (pd.read_csv(data / f"{name}.csv") for name in ("stars", "possum", "pima"))
GIANTS = {10, 19, 29, 33}
FORMULA = "Diversity ~ Stags + Habitat"
warnings.simplefilter("ignore", robglm.RobglmWarning)


def failure(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except robglm.RobglmError as error:
        return error
    raise AssertionError("no error")


def warned(call, *arguments, **options):
    """The result of a call, and the codes of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, {w.message.code for w in caught if w.category is robglm.RobglmWarning}


# Four giants hide the slope. A fresh result, its copy and an old pickle all say so.
fresh, codes = warned(robglm.select, "log.light ~ .", stars, threads=1, progress=lambda *_: None)
assert "rows_set_aside" in codes and fresh.settings["goal"] == "explain"
old = pickle.loads(Path(__file__).with_name("stars.pickle").read_bytes())
for found in (fresh, pickle.loads(pickle.dumps(fresh)), old):
    assert isinstance(found, robglm.Selection) and found.proven is True and found.converged is True
    assert found.selected == found.models["terms"][0] == found.to_dict()["selected"] == ["log.Te"]
    assert GIANTS <= set(found.set_aside.index) and not found.robustness_weights[list(GIANTS)].any()
    assert {"row", "reason", "column"} <= set(found.set_aside)
    assert {"score", "gap", "weight"} <= set(found.models)
    assert {"estimate", "selective_p_value", "selective_lower"} <= set(found.coefficients)
    assert list(found.params.index) == list(found.averaged.index) == ["(Intercept)", "log.Te"]
    assert found.params["log.Te"] > 1.5 and 0.5 < found.term_probabilities["log.Te"] <= 1
    assert "rows_set_aside" in {warning["code"] for warning in found.warnings}
    assert "log.Te" in found.summary() and "<html" in found.report() and found._repr_html_()
    assert_allclose(found.predict({"log.Te": [4.5]}), found.params @ [1, 4.5])
renamed = robglm.select("log.light ~ .", stars.rename(index=lambda row: f"s{row}"))
assert {f"s{row}" for row in GIANTS} <= set(renamed.set_aside.index)

# Maximum likelihood gives one answer from every kind of data.
ML = {"family": "poisson", "estimator": "ml"}
path = data / "possum.csv"
for source in (path, str(path), pl.read_csv(path), possum.to_dict("list"), possum):
    fit = robglm.fit(FORMULA, source, **ML)
    assert_allclose(fit.params, [-0.50517608, 0.03272131, 0.11475598], atol=1e-6)
assert isinstance(fit, robglm.Fit) and fit.set_aside.empty and fit.pvalues["Habitat"] < 0.01
assert_allclose(fit.conf_int()[[0, 1]], fit.coefficients[["lower", "upper"]])
assert_allclose(fit.conf_int(alpha=0.1)[1], fit.params + 1.6448536 * fit.bse, atol=1e-6)
twice = robglm.fit(FORMULA, possum.assign(w=2), weights="w", **ML)
assert_allclose(twice.bse * 2**0.5, fit.bse, rtol=1e-5)
ordered = {"y": [1, 3, 4, 8], "g": pd.Categorical(list("bbaa"), categories=["b", "a"])}
assert_allclose(robglm.fit("y ~ g", ordered, **ML).params["ga"], np.log(3), rtol=1e-6)
tests = robglm.compare(FORMULA, "Stags", possum, **ML)
assert {"wald", "likelihood_ratio"} <= set(tests.index) and (tests["df"] == 1).all()
assert_allclose(tests.loc["wald", "p_value"], fit.pvalues["Habitat"], rtol=1e-5)

# Predictions keep the index, and a saved model makes the same ones.
new = pd.DataFrame({"Stags": [5, None], "Habitat": [7, 7]}, index=["a", "b"])
average = robglm.select(
    FORMULA, possum, family="poisson", goal="predict", forms=False, keep=["Stags"]
)
for result in (fit, average):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "model.json"))
        model = robglm.load(Path(folder, "model.json"))
    assert isinstance(model, robglm.Model) and model.predict(new).equals(result.predict(new))
    frame = model.predict_frame(new, level=0.9)
    assert frame["lower"]["a"] < frame["prediction"]["a"] < frame["upper"]["a"]
    assert np.isnan(frame["prediction"]["b"]) and not frame["outside"]["a"]
assert_allclose(np.log(average.predict(new)["a"]), average.averaged["estimate"] @ [1, 5, 7])
assert_allclose(fit.evaluate(possum)[["n", "predicted_total", "observed_total"]], [151, 223, 223])
bic = robglm.select(FORMULA, possum, family="poisson", criterion="bic", max_terms=0)
assert bic.selected == [] and bic.averaged.empty and bic.term_probabilities.empty

# Errors have a kind and a place, and survive a pickle.
assert issubclass(robglm.RobglmError, ValueError) and issubclass(robglm.RobglmWarning, UserWarning)
assert failure(robglm.load, data / "absent.json").kind == "io"
assert failure(robglm.fit, "Diversity ~ absent", possum).kind == "formula"
assert failure(robglm.select, FORMULA, possum, absent=1).kind == "option"
assert failure(robglm.fit, FORMULA, possum, family="poisson", estimator="mm").kind == "model"
error = failure(robglm.fit, "y ~ x", {"y": [1, -2, 3, 4], "x": [1, 2, 4, 3]}, **ML)
error = pickle.loads(pickle.dumps(error))
assert (error.kind, error.row, error.column) == ("data", 2, "y")

# Each group gets the selection of its own rows, and one that fails stops no other.
bad = possum.head(20).assign(aspect="bad", Diversity=-1)
both = pd.concat([possum, bad], ignore_index=True)
groups, codes = warned(robglm.select_by, FORMULA, both, by="aspect", n_jobs=1, family="poisson")
assert isinstance(groups, robglm.GroupSelections) and "groups_failed" in codes
assert set(groups.results) == set(possum["aspect"]) and groups.errors["bad"].kind == "data"
assert len(groups.to_frame()) == 5 and {"selected", "warnings", "error"} <= set(groups.to_frame())
alone = robglm.select(FORMULA, possum[possum["aspect"] == "NW-NE"], family="poisson")
assert_allclose(groups["NW-NE"].params, alone.params)

# The scikit-learn estimators predict, and pass on the features that they chose.
X, y = pima.drop(columns="type"), pima["type"]
classifier = clone(robglm.RobustGLMClassifier(goal="explain", max_terms=3)).fit(X, y)
chances = classifier.predict_proba(X)
assert list(classifier.classes_) == ["No", "Yes"] and chances.shape == (len(X), 2)
assert (classifier.predict(X) == classifier.classes_[chances.argmax(axis=1)]).all()
assert "glu" in classifier.get_feature_names_out() and classifier.score(X, y) > 0.7
assert classifier.transform(X).shape[1] == len(classifier.selection_.selected) <= 3
X, y = possum[["Stags", "Habitat"]], possum["Diversity"]
regressor = robglm.RobustGLMRegressor(family="poisson", link="log", options={"seed": 1})
regressor = pickle.loads(pickle.dumps(regressor.fit(X, y, sample_weight=np.full(len(y), 2))))
assert_allclose(np.log(regressor.predict(X)), regressor.intercept_ + X @ regressor.coef_)
assert isinstance(robglm.__version__, str)
