"""One selection for each group of rows, through joblib."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import pandas as pd

from . import _native
from ._input import as_frame, is_path, options_json
from .api import select
from .errors import RobglmError, RobglmWarning
from .results import Selection


@dataclass
class GroupSelections:
    """The selection of each group that has one, and the error of each that failed."""

    results: dict[Hashable, Selection]
    errors: dict[Hashable, Exception]

    def __getitem__(self, group: Hashable) -> Selection:
        return self.results[group]

    def to_frame(self) -> pd.DataFrame:
        """A row for each group, with its terms and its warnings' codes, or its error."""
        rows: list[dict[str, Any]] = [
            {
                "group": group,
                "selected": found.selected,
                "warnings": [w["code"] for w in found.warnings],
            }
            for group, found in self.results.items()
        ]
        rows += [{"group": group, "error": str(error)} for group, error in self.errors.items()]
        return pd.DataFrame(rows, columns=["group", "selected", "warnings", "error"]).set_index(
            "group"
        )


def _select_one(formula: str, data: Any, options: dict[str, Any]) -> Selection | Exception:
    # Each result keeps its warnings, and thousands of groups would flood the screen.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RobglmWarning)
        try:
            selection: Selection = select(formula, data, **options)
            return selection
        except Exception as error:
            return error


def select_by(
    formula: str,
    data: Any,
    *,
    by: str | Sequence[str],
    n_jobs: int | None = None,
    threads: int | None = 1,
    **options: Any,
) -> GroupSelections:
    """Runs `select` on each group, in whatever way joblib is configured to.

    The columns `by` are no predictors. Rows with a null in them form a group of their own.
    """
    _native.check(options_json({name: options[name] for name in options if name != "progress"}))
    if is_path(data):
        raise RobglmError(
            "select_by takes a frame or a dict of arrays; read the file first", "option"
        )
    frame = as_frame(data)
    names = [by] if isinstance(by, str) else list(by)
    if missing := [name for name in names if name not in frame.columns]:
        raise RobglmError(f"the data has no column `{missing[0]}` to group by", "formula")
    keys = pd.DataFrame({name: frame[name].to_list() for name in names})
    groups = [
        (key[0] if isinstance(by, str) else key, rows.index.to_list())
        for key, rows in keys.groupby(names, dropna=False)
    ]
    predictors = frame.drop(names)
    outcomes = joblib.Parallel(n_jobs=n_jobs)(
        joblib.delayed(_select_one)(
            formula, predictors[rows].to_native(), {**options, "threads": threads}
        )
        for _, rows in groups
    )
    found = GroupSelections({}, {})
    for (group, _), outcome in zip(groups, outcomes, strict=True):
        if isinstance(outcome, Exception):
            found.errors[group] = outcome
        else:
            found.results[group] = outcome
    if found.errors:
        group, error = next(iter(found.errors.items()))
        message = f"{len(found.errors)} of {len(groups)} groups failed; {group!r} because {error}"
        warnings.warn(RobglmWarning(message, "groups_failed"), stacklevel=2)
    return found
