"""Models, fits and selections."""

import html
import json
from collections.abc import Callable
from os import PathLike
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _native
from ._help import with_options
from ._input import native_data, options_json
from .errors import RobglmError, issue


class Text(str):
    """Text that a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Model:
    """What prediction needs. Its file is the one that the command line saves and reads."""

    def __init__(self, text: str) -> None:
        self._text = text

    def _model_text(self) -> str:
        return self._text

    def _arguments(
        self, data: Any, options: dict[str, Any]
    ) -> tuple[tuple[str, _native.Data, str], "pd.Index[Any] | None"]:
        model, spec = self._model_text(), options_json(options)
        columns, index = native_data(data, spec, model)
        return (model, columns, spec), index

    def _predicted(self, data: Any, options: dict[str, Any]) -> tuple[pd.DataFrame, Any]:
        arguments, index = self._arguments(data, options)
        columns, warnings = _native.predict(*arguments)
        frame = pd.DataFrame(dict(columns), index=index).drop(columns=["linear", "linear_error"])
        return frame.assign(outside=frame["outside"] == 1), json.loads(warnings)

    def _asked(
        self, command: str, data: Any, options: dict[str, Any], expression: str = ""
    ) -> dict[str, Any]:
        return dict(
            json.loads(_native.ask(*self._arguments(data, options)[0], command, expression))
        )

    @with_options("reading", "unseen", "groups")
    def predict(self, data: Any, **options: Any) -> "pd.Series[float]":
        """The mean of each row of `data`, or NaN where it has none."""
        frame, warnings = self._predicted(data, options)
        issue(warnings)
        return frame["prediction"]

    @with_options("reading", "predicting")
    def predict_frame(self, data: Any, **options: Any) -> pd.DataFrame:
        """The means of `data` with their intervals, and whether a row lies `outside`."""
        frame, warnings = self._predicted(data, options)
        issue(warnings)
        return frame

    @with_options("reading", "unseen", "groups")
    def evaluate(self, data: Any, **options: Any) -> "pd.Series[float]":
        """How well the model predicts `data` that has the response."""
        measures = self._asked("evaluate", data, options)
        issue(measures.pop("warnings"))
        return pd.Series(measures, dtype=float)

    @with_options("reading", "unseen", "groups", "level", "effects")
    def effects(self, data: Any, **options: Any) -> pd.DataFrame:
        """Each variable's average effect on the mean response, over the rows of `data`."""
        found = self._asked("effects", data, options)
        issue(found["warnings"])
        labels = ["variable", "contrast"] + (["group"] if options.get("by") else [])
        numbers = ["estimate", "std_error", "p_value", "lower", "upper"]
        frame = pd.DataFrame(found["effects"], columns=labels + numbers)
        return frame.set_index(labels).astype(float)

    @with_options("level")
    def contrast(self, expression: str, **options: Any) -> "pd.Series[float]":
        """An `expression` in the coefficients, such as `"gb - gc"`, with its interval."""
        found = self._asked("contrast", {}, options, expression)
        issue(found.pop("warnings"))
        return pd.Series(found, dtype=float)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Writes the model file to `path`. Without `force` it replaces only another model file."""
        _native.save(self._model_text(), path, force)


class Result(Model):
    """What a fit, a selection and a hurdle model have in common.

    `warnings` has the `code` and the `message` of each.
    """

    _PICKLED: tuple[str, ...] = ("json", "summary", "report", "model")
    # The page is most of a pickle. One of many small results keeps the call that draws it instead.
    _again: "Callable[[], Result] | None" = None
    _pickles_page = True
    _has_its_rows = True

    def __init__(
        self, outcome: _native.Outcome, index: "pd.Index[Any] | None", threads: int = 0
    ) -> None:
        self._outcome: _native.Outcome | None = outcome
        self._parts: dict[str, str] = {}
        self._index = index
        self._threads = threads
        self._has_its_rows = outcome.has_its_rows
        self.warnings: list[dict[str, Any]] = json.loads(outcome.warnings)

    def _make(self, names: list[str]) -> None:
        """Parts are made when first asked for, as some have a value for every row."""
        wanted = [name for name in names if name not in self._parts]
        if self._outcome is None or not wanted:
            return
        if "diagnostics" in wanted:
            wanted.remove("diagnostics")
            self._parts["diagnostics"] = json.dumps(self._diagnostics().tolist())
        self._parts.update(zip(wanted, self._outcome.parts(wanted, self._threads), strict=True))

    def _part(self, name: str) -> str:
        self._make([name])
        if name not in self._parts and self._again is not None:
            self._parts[name] = self._again()._part(name)
        if name not in self._parts:
            self._require_rows()
            raise RobglmError("this result was pickled before robglm had that; fit it again")
        return self._parts[name]

    def _require_rows(self) -> None:
        if not self._has_its_rows:
            raise RobglmError(
                "there is no figure for each row, as the rows lie in partitions", "option"
            )

    def _diagnostics(self) -> NDArray[np.float64]:
        """For each row in use, its mean and its two residuals."""
        if self._outcome is None:
            return np.array(json.loads(self._part("diagnostics")), dtype=float)
        columns = dict(self._outcome.diagnostics(self._threads))
        residuals = [columns[f"{kind}_residual"] for kind in ("pearson", "deviance")]
        return np.column_stack([columns["fitted"], *(np.sqrt(columns["multiplier"]) * residuals)])

    def __getstate__(self) -> dict[str, Any]:
        names = [name for name in self._PICKLED if name != "report" or self._pickles_page]
        if not self._has_its_rows:
            names = [name for name in names if name not in ("report", "diagnostics")]
        self._make(names)
        parts = {name: self._parts[name] for name in names if name in self._parts}
        return {**self.__dict__, "_outcome": None, "_parts": parts}

    def _model_text(self) -> str:
        return self._part("model")

    def _fields(self, lists_rows: bool = False) -> dict[str, Any]:
        is_brief = self._outcome is not None and not lists_rows
        return dict(json.loads(self._part("brief" if is_brief else "json")))

    def _fit_dict(self, lists_rows: bool = False) -> dict[str, Any]:
        return self._fields(lists_rows)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of the command line."""
        return self._fields(lists_rows=True)

    def _figure(self, name: str) -> float:
        value = self._fit_dict().get(name)
        return float("nan") if value is None else float(value)

    @property
    def llf(self) -> float:
        """The log likelihood of the rows kept, or NaN where the estimator has none."""
        return self._figure("log_likelihood")

    @property
    def aic(self) -> float:
        """As R gives it, so an estimated dispersion counts as a parameter."""
        return self._figure("aic")

    @property
    def bic(self) -> float:
        """From the likelihood, as statsmodels' `bic_llf` is."""
        return self._figure("bic")

    @property
    def settings(self) -> dict[str, Any]:
        """Every option that is needed to repeat the run."""
        return dict(self._fields()["settings"])

    @property
    def validation(self) -> pd.DataFrame:
        """The measures on the rows held out, beside those of BIC. Empty without `validate`."""
        own = self._fields().get("validation", {})
        columns = {"selection": own, "classical": own.get("classical") or {}}
        names = [name for name in own if name not in ("folds", "classical", "warnings")]
        return pd.DataFrame(
            {key: [found.get(name) for name in names] for key, found in columns.items()},
            index=names,
            dtype=float,
        )

    def summary(self) -> Text:
        """The text that the command line prints."""
        return Text(self._part("summary"))

    def report(self) -> str:
        """One self-contained page of HTML."""
        return self._part("report")

    def __repr__(self) -> str:
        return self._part("summary")

    def _repr_html_(self) -> str:
        if not self._has_its_rows:
            return f"<pre>{html.escape(self.summary())}</pre>"
        # A frame keeps the page's style away from the notebook's.
        page = html.escape(self.report())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'


class Fit(Result):
    """A fitted model."""

    _PICKLED = (*Result._PICKLED, "coefficients", "set_aside", "covariance", "diagnostics")

    def _labels(self, rows: Any) -> "pd.Index[Any]":
        """The frame's own index at rows that are counted from 1."""
        places = pd.Index(rows, dtype=int) - 1
        return places if self._index is None else self._index.take(places)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each estimate with its standard error, test and 95% interval."""
        return _coefficient_frame(json.loads(self._part("coefficients")))

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates, with NaN for an aliased column."""
        return self.coefficients["estimate"]

    @property
    def bse(self) -> "pd.Series[float]":
        """Their standard errors."""
        return self.coefficients["std_error"]

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Their two-sided p-values. After a selection they allow for it."""
        return self.coefficients["p_value"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The intervals at the level 1 - alpha, in the columns 0 and 1 as in statsmodels."""
        if not 0 < alpha < 1:
            raise RobglmError("`alpha` must be between 0 and 1", "option")
        ends = dict(_native.intervals(self._part("coefficients"), 1 - alpha))
        return pd.DataFrame({0: ends["lower"], 1: ends["upper"]}, index=self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients that are not aliased."""
        names = self.params.dropna().index
        entries = np.array(json.loads(self._part("covariance")), dtype=float)
        return pd.DataFrame(entries.reshape(len(names), len(names)), index=names, columns=names)

    @property
    def term_tests(self) -> pd.DataFrame:
        """A test of each whole term."""
        columns = ["term", "df", "statistic", "p_value"]
        return pd.DataFrame(self._fit_dict().get("term_tests"), columns=columns).set_index("term")

    @property
    def random_effects(self) -> pd.DataFrame:
        """How much each random effect varies between its groups, with a 95% interval."""
        columns = ["group", "term", "levels", "std_dev", "lower", "upper", "correlations"]
        frame = pd.DataFrame(self._fit_dict().get("random_effects"), columns=columns)
        upper = frame["upper"].astype(float).fillna(np.inf)
        return frame.assign(upper=upper).set_index(["group", "term"])

    @property
    def group_effects(self) -> pd.DataFrame:
        """Each group's own effect, with its standard error."""
        columns = ["group", "term", "level", "estimate", "std_error"]
        frame = pd.DataFrame(self._fit_dict().get("group_effects"), columns=columns)
        return frame.set_index(["group", "term", "level"]).sort_index()

    def _of_rows(self, column: int, unit: float) -> "pd.Series[float]":
        values = self._diagnostics()[:, column]
        return pd.Series(values * unit, index=self._labels(self._fit_dict(lists_rows=True)["rows"]))

    @property
    def fittedvalues(self) -> "pd.Series[float]":
        """The mean of each row in use, under the chosen model."""
        return self._of_rows(0, 1.0)

    @property
    def resid_pearson(self) -> "pd.Series[float]":
        """As in statsmodels, they are not divided by the scale."""
        return self._of_rows(1, self._figure("scale"))

    @property
    def resid_deviance(self) -> "pd.Series[float]":
        """As in statsmodels, they are not divided by the scale."""
        return self._of_rows(2, self._figure("scale"))

    @property
    def converged(self) -> bool:
        """False if an equation was not solved, or has no finite solution."""
        return bool(json.loads(self._part("model"))["converged"])

    @property
    def imputed(self) -> "pd.Series[int]":
        """The number of cells that were filled in each column."""
        return pd.Series(self._fit_dict().get("imputed", {}), dtype=int)

    @property
    def robustness_weights(self) -> "pd.Series[float]":
        """How much each row in use counts for its residual, from 0 to 1."""
        self._require_rows()
        fit = self._fit_dict(lists_rows=True)
        return pd.Series(fit["robustness_weights"], index=self._labels(fit["rows"]), dtype=float)

    @property
    def set_aside(self) -> pd.DataFrame:
        """The rows that triage set aside, the worst first."""
        frame = pd.DataFrame(
            json.loads(self._part("set_aside")),
            columns=["row", "reason", "column", "value", "evidence"],
        )
        return frame.set_index(self._labels(frame["row"]))

    @property
    def set_aside_groups(self) -> pd.DataFrame:
        """Those rows by their causes, the largest group first."""
        columns = ["description", "reason", "variable", "high", "range", "evidence", "rows"]
        return pd.DataFrame(self._fit_dict().get("set_aside_groups", []), columns=columns)

    @property
    def total_set_aside(self) -> float | None:
        """Their share of the response's total, unless a response is negative."""
        share = self._fit_dict().get("total_set_aside")
        return None if share is None else float(share)

    @property
    def with_all_rows(self) -> pd.DataFrame:
        """The coefficients of the same model if no row were set aside. Empty without triage."""
        return _coefficient_frame(self._fit_dict().get("with_all_rows") or [])


class Selection(Fit):
    """The result of a selection. As a fit it is the chosen model.

    Under the goal `predict`, it predicts from and saves the average of models.
    """

    def _fit_dict(self, lists_rows: bool = False) -> dict[str, Any]:
        return dict(self._fields(lists_rows)["fit"])

    @property
    def selected(self) -> list[str]:
        """The chosen terms, in the order of the formula."""
        return list(self._fields()["selected"])

    @property
    def proven(self) -> bool:
        """Whether no other model can score better."""
        return bool(self._fields()["proven"])

    @property
    def models(self) -> pd.DataFrame:
        """The best models, with their scores and weights."""
        return pd.DataFrame(self._fields()["models"])

    @property
    def term_probabilities(self) -> "pd.Series[float]":
        """The share of the evidence for each term. Empty under the goal `cautious`."""
        return pd.Series(self._fields().get("term_probabilities", {}), dtype=float)

    @property
    def forms(self) -> dict[str, str]:
        """The form of each numeric column in the chosen model. Empty if no forms were chosen."""
        return dict(self._fields().get("forms", {}))

    @property
    def effect_of(self) -> pd.DataFrame:
        """The coefficients of the term that `effect_of` named. Empty without that option."""
        return _coefficient_frame(self._fields().get("effect_of", {}).get("coefficients", []))

    @property
    def averaged(self) -> pd.DataFrame:
        """The coefficients averaged over the models. Empty under the goal `cautious`."""
        return _coefficient_frame(self._fields().get("averaged", []))


Half = TypeVar("Half", bound=Fit)


class Hurdle(Result, Generic[Half]):
    """A pair of fits or selections, which predicts the product of their means.

    `zero` models the chance of a response above zero, and `positive` its size.
    """

    def __init__(
        self,
        outcome: _native.Outcome,
        index: "pd.Index[Any] | None",
        threads: int,
        half: type[Half],
    ) -> None:
        super().__init__(outcome, index, threads)
        self.zero, self.positive = (half(own, index, threads) for own in outcome.halves())

    @property
    def converged(self) -> bool:
        """False if an equation was not solved, or has no finite solution."""
        return self.zero.converged and self.positive.converged

    @property
    def selected(self) -> dict[str, list[str]]:
        """After a selection, the terms of each part."""
        return {name: self._fields()[name]["selected"] for name in ("zero", "positive")}


def _coefficient_frame(lines: list[dict[str, Any]]) -> pd.DataFrame:
    columns = ["name", "estimate", "std_error", "statistic", "p_value", "lower", "upper"]
    frame = pd.json_normalize(lines, sep="_") if lines else pd.DataFrame(columns=columns)
    frame = frame.drop(columns=["profile_statistic", "profile_points"], errors="ignore")
    return frame.set_index("name").astype(float)
