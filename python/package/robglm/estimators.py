"""scikit-learn estimators that select their features as they fit."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import (
    _check_sample_weight,
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from ._columns import as_pandas
from ._help import with_options
from ._input import as_frame
from .api import select
from .errors import RobglmError, RobglmWarning
from .results import Hurdle

Floats = NDArray[np.float64]
ROLES = {"frequency": "frequency_weights", "sampling": "sampling_weights", "prior": "prior_weights"}


def _features(estimator: Any, X: Any, *, reset: bool) -> dict[str, Any]:
    """The columns x0, x1, … Those of a frame keep their types, so that a category is a factor."""
    if hasattr(X, "columns"):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        frame = as_frame(X)
        if isinstance(frame, pd.DataFrame):
            columns = [column.reset_index(drop=True) for _, column in frame.items()]
        else:
            columns = [as_pandas(column) for column in frame.iter_columns()]
        return {f"x{j}": column for j, column in enumerate(columns)}
    X = validate_data(
        estimator,
        X,
        reset=reset,
        dtype=[np.float64, np.float32],
        ensure_all_finite="allow-nan",
        ensure_min_samples=2 if reset else 1,
    )
    return {f"x{j}": X[:, j] for j in range(X.shape[1])}


def _target(estimator: Any, features: dict[str, Any], y: Any) -> NDArray[Any]:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None")
    y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
    check_consistent_length(y, *features.values())
    return np.asarray(y)


def _role(weights: Floats, kind: str) -> str:
    if kind == "auto":
        # Weights that add up to 1, as in boosting, would count as one row.
        kind = "frequency" if np.all(weights % 1 == 0) else "sampling"
        if kind == "frequency" and weights.max() > 1:
            message = (
                "whole sample weights count as so many rows each; "
                'say so with `weight_kind="frequency"`, or else use `weight_kind="sampling"`'
            )
            warnings.warn(RobglmWarning(message, "whole_weights"), stacklevel=4)
    if kind not in ROLES:
        raise RobglmError(f"`weight_kind` must be auto, {', '.join(ROLES)}", "option")
    return ROLES[kind]


class _RobustGLM(SelectorMixin, BaseEstimator):
    goal: str
    link: str | None
    max_terms: int | None
    weight_kind: str
    options: dict[str, Any] | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _select(self, features: dict[str, Any], y: Floats, sample_weight: Any, family: str) -> None:
        data = {**features, "y": y}
        # Every row is to get a prediction, so none is dropped for a hole.
        has_holes = any(pd.isna(column).any() for column in features.values())
        options: dict[str, Any] = {"link": self.link, "max_terms": self.max_terms, "forms": False}
        options |= {"missing": "impute" if has_holes else None, **(self.options or {})}
        if sample_weight is not None:
            data["weight"] = _check_sample_weight(sample_weight, y, ensure_non_negative=True)
            options[_role(data["weight"], self.weight_kind)] = "weight"
        self.selection_ = result = select("y ~ .", data, family=family, goal=self.goal, **options)
        parts = [result.zero, result.positive] if isinstance(result, Hurdle) else [result]
        chosen = [term for part in parts for term in [*part.selected, *part.forms]]
        self.support_ = np.isin(list(features), chosen)
        self.intercept_, self.coef_ = np.nan, np.full(len(features), np.nan)
        if isinstance(result, Hurdle):
            return
        estimates = result.averaged["estimate"] if self.goal == "predict" else result.params
        estimates = result.params if estimates.empty else estimates
        self.intercept_ = float(estimates["(Intercept)"])
        # A factor or a curve has no one coefficient.
        if not options.get("forms"):
            slopes = estimates.fillna(0.0).reindex(list(features)).to_numpy()
            self.coef_ = np.where(np.isnan(slopes) & ~self.support_, 0.0, slopes)

    def _means(self, X: Any) -> Floats:
        check_is_fitted(self)
        means = self.selection_.predict(_features(self, X, reset=False)).to_numpy(copy=True)
        if np.isnan(means).any():
            raise RobglmError(
                "some rows have no prediction, as a mean is outside the family's range or a "
                'feature is missing; for the latter, fit with `options={"missing": "impute"}`',
                row=int(np.isnan(means).argmax()) + 1,
            )
        return np.asarray(means, dtype=np.float64)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_


@with_options("family", "goal", "link", "max_terms")
class RobustGLMRegressor(RegressorMixin, _RobustGLM):
    """Robust selection and regression in any family but the binomial.

    `weight_kind` says whether `sample_weight` is a `frequency`, a `sampling` or a `prior` weight.
    By default it is a frequency if it is whole. `options` holds more keywords of `robglm.select`.

    After `fit`, `support_` marks the chosen features, `coef_` and `intercept_` are on the scale of
    the link, and `selection_` is the whole result. A factor, curve or hurdle has NaN in `coef_`.
    """

    def __init__(
        self,
        family: str = "gaussian",
        *,
        goal: str = "explain",
        link: str | None = None,
        max_terms: int | None = None,
        weight_kind: str = "auto",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.family = family
        self.goal = goal
        self.link = link
        self.max_terms = max_terms
        self.weight_kind = weight_kind
        self.options = options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RobustGLMRegressor":
        features = _features(self, X, reset=True)
        y = _target(self, features, y).astype(np.float64)
        # As in scikit-learn's own Poisson regression, the response may be a rate.
        is_rate = self.family == "poisson" and np.any(y % 1 != 0)
        family = "quasi-poisson" if is_rate else self.family
        self._select(features, y, sample_weight, family)
        return self

    def predict(self, X: Any) -> Floats:
        return self._means(X)


@with_options("goal", "link", "max_terms")
class RobustGLMClassifier(ClassifierMixin, _RobustGLM):
    """Robust selection and logistic regression, for two classes.

    `weight_kind` says whether `sample_weight` is a `frequency`, a `sampling` or a `prior` weight.
    By default it is a frequency if it is whole. `options` holds more keywords of `robglm.select`.

    After `fit`, `support_` marks the chosen features, `coef_` and `intercept_` are on the scale of
    the link, and `selection_` is the whole result. A factor, curve or hurdle has NaN in `coef_`.
    """

    def __init__(
        self,
        *,
        goal: str = "explain",
        link: str | None = None,
        max_terms: int | None = None,
        weight_kind: str = "auto",
        options: dict[str, Any] | None = None,
    ) -> None:
        self.goal = goal
        self.link = link
        self.max_terms = max_terms
        self.weight_kind = weight_kind
        self.options = options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RobustGLMClassifier":
        features = _features(self, X, reset=True)
        y = _target(self, features, y)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The target is {kind}.")
        self.classes_, events = np.unique(y, return_inverse=True)
        in_use = events[_check_sample_weight(sample_weight, events) != 0]
        if len(np.unique(in_use)) < 2:
            raise ValueError("y has only one class among the rows with weight, and needs two")
        self._select(features, events.astype(np.float64), sample_weight, "binomial")
        return self

    def predict_proba(self, X: Any) -> Floats:
        chances = self._means(X)
        return np.column_stack([1 - chances, chances])

    def predict(self, X: Any) -> NDArray[Any]:
        is_event = self._means(X) > 0.5
        return np.asarray(self.classes_[is_event.astype(int)])
