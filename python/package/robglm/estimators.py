"""scikit-learn estimators that select their features as they fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from .api import select

Floats = NDArray[np.float64]


def _columns(X: Floats) -> dict[str, Floats]:
    return {f"x{j}": X[:, j] for j in range(X.shape[1])}


class _RobustGLM(SelectorMixin, BaseEstimator):
    goal: str
    link: str | None
    max_terms: int | None
    options: dict[str, Any] | None

    def _select(self, X: Floats, y: Floats, sample_weight: Any, family: str) -> None:
        data = {**_columns(X), "y": y}
        options = {"link": self.link, "max_terms": self.max_terms, **(self.options or {})}
        if sample_weight is not None:
            data["weight"] = _check_sample_weight(sample_weight, X, ensure_non_negative=True)
            # Weights that add up to 1, as in boosting, would count as one row.
            are_counts = np.all(data["weight"] % 1 == 0)
            options["weights" if are_counts else "sampling_weights"] = "weight"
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


class RobustGLMRegressor(RegressorMixin, _RobustGLM):
    """Robust selection and regression in any family but the binomial.

    `sample_weight` is a frequency if it is whole, and else a sampling weight. `options` holds
    further keywords of `robglm.select`.
    """

    def __init__(
        self,
        family: str = "gaussian",
        *,
        goal: str = "explain",
        link: str | None = None,
        max_terms: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.family = family
        self.goal = goal
        self.link = link
        self.max_terms = max_terms
        self.options = options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "RobustGLMRegressor":
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        self._select(X, y.astype(np.float64), sample_weight, self.family)
        return self

    def predict(self, X: Any) -> Floats:
        return self._means(X)


class RobustGLMClassifier(ClassifierMixin, _RobustGLM):
    """Robust selection and logistic regression, for two classes.

    `sample_weight` is a frequency if it is whole, and else a sampling weight. `options` holds
    further keywords of `robglm.select`.
    """

    def __init__(
        self,
        *,
        goal: str = "explain",
        link: str | None = None,
        max_terms: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.goal = goal
        self.link = link
        self.max_terms = max_terms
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
