"""Robust fitting and model selection in generalized linear models."""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from .api import compare, fit, load, select
from .errors import RobglmError, RobglmWarning
from .groups import GroupSelections, select_by
from .results import Fit, Hurdle, Model, Selection

if TYPE_CHECKING:
    from .estimators import RobustGLMClassifier as RobustGLMClassifier
    from .estimators import RobustGLMRegressor as RobustGLMRegressor

__version__ = version("robglm")
__all__ = [
    "Fit",
    "GroupSelections",
    "Hurdle",
    "Model",
    "RobglmError",
    "RobglmWarning",
    "Selection",
    "compare",
    "fit",
    "load",
    "select",
    "select_by",
]


def __getattr__(name: str) -> Any:
    """Imports the estimators only when they are asked for, as scikit-learn is optional."""
    if name not in ("RobustGLMClassifier", "RobustGLMRegressor"):
        raise AttributeError(f"module 'robglm' has no attribute {name!r}")
    try:
        from . import estimators
    except ImportError as cause:
        raise ImportError(f"{name} needs scikit-learn 1.6 or later; install it") from cause
    return getattr(estimators, name)
