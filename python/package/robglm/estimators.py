"""scikit-learn estimators that select their features as they fit."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from ._help import with_options
from .api import select
from .errors import RobglmError, RobglmWarning

Floats = NDArray[np.float64]
ROLES = {"frequency": "frequency_weights", "sampling": "sampling_weights", "prior": "prior_weights"}


def _columns(X: Floats) -> dict[str, Floats]:
    return {f"x{j}": X[:, j] for j in range(X.shape[1])}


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

    def _select(self, X: Floats, y: Floats, sample_weight: Any, family: str) -> None:
        data = {**_columns(X), "y": y}
        options = {"link": self.link, "max_terms": self.max_terms, **(self.options or {})}
        if sample_weight is not None:
            data["weight"] = _check_sample_weight(sample_weight, X, ensure_non_negative=True)
            options[_role(data["weight"], self.weight_kind)] = "weight"
        self.selection_ = select("y ~ .", data, family=family, goal=self.goal, **options)
        result = self.selection_
        estimates = result.averaged["estimate"] if self.goal == "predict" else result.params
        estimates = result.params if estimates.empty else estimates
        self.intercept_ = float(estimates["(Intercept)"])
        self.coef_ = estimates.reindex(list(_columns(X))).fillna(0.0).to_numpy()
        self.support_ = np.isin(list(_columns(X)), [*result.selected, *result.forms])
        if options.get("forms"):
            # A curve has no one coefficient.
            self.coef_ = np.full(X.shape[1], np.nan)

    def _means(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        return np.array(self.selection_.predict(_columns(X)), dtype=np.float64)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_


@with_options("family", "goal", "link", "max_terms")
class RobustGLMRegressor(RegressorMixin, _RobustGLM):
    """Robust selection and regression in any family but the binomial.

    `weight_kind` says whether `sample_weight` is a `frequency`, a `sampling` or a `prior` weight.
    By default it is a frequency if it is whole. `options` holds more keywords of `robglm.select`.

    After `fit`, `support_` marks the chosen features, `coef_` and `intercept_` are on the scale of
    the link, and `selection_` is the whole result.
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
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        # As in scikit-learn's own Poisson regression, the response may be a rate.
        is_rate = self.family == "poisson" and np.any(y % 1 != 0)
        family = "quasi-poisson" if is_rate else self.family
        self._select(X, y.astype(np.float64), sample_weight, family)
        return self

    def predict(self, X: Any) -> Floats:
        return self._means(X)


@with_options("goal", "link", "max_terms")
class RobustGLMClassifier(ClassifierMixin, _RobustGLM):
    """Robust selection and logistic regression, for two classes.

    `weight_kind` says whether `sample_weight` is a `frequency`, a `sampling` or a `prior` weight.
    By default it is a frequency if it is whole. `options` holds more keywords of `robglm.select`.

    After `fit`, `support_` marks the chosen features, `coef_` and `intercept_` are on the scale of
    the link, and `selection_` is the whole result.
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
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y")) != "binary":
            raise ValueError(f"Only binary classification is supported. The target is {kind}.")
        self.classes_, events = np.unique(y, return_inverse=True)
        in_use = events[_check_sample_weight(sample_weight, X) != 0]
        if len(np.unique(in_use)) < 2:
            raise ValueError("y has only one class among the rows with weight, and needs two")
        self._select(X, events.astype(np.float64), sample_weight, "binomial")
        return self

    def predict_proba(self, X: Any) -> Floats:
        chances = self._means(X)
        return np.column_stack([1 - chances, chances])

    def predict(self, X: Any) -> NDArray[Any]:
        is_event = self._means(X) > 0.5
        return np.asarray(self.classes_[is_event.astype(int)])
