"""One selection for each group of rows, through joblib."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from . import _native
from ._input import as_frame, is_path, options_json
from .api import select_quietly
from .errors import RobglmError, RobglmWarning
from .results import Hurdle, Selection

# A task for each small group would cost more than its selection.
BATCHES_PER_WORKER = 8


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


def _groups(columns: list[list[Any]]) -> dict[tuple[Hashable, ...], list[int]]:
    """The rows of each key, in the keys' order. As objects, long numbers keep their digits."""
    factors = [pd.factorize(np.array(column, dtype=object), sort=True) for column in columns]
    # The code of a null is -1, which picks the last of these.
    levels = [[*found, np.nan] for _, found in factors]
    rows = defaultdict(list)
    for row, codes in enumerate(zip(*(codes.tolist() for codes, _ in factors), strict=True)):
        rows[codes].append(row)
    return {
        tuple(own[code] for own, code in zip(levels, codes, strict=True)): rows[codes]
        for codes in sorted(rows, key=lambda codes: [(code < 0, code) for code in codes])
    }


def _select_each(formula: str, groups: list[Any], options: dict[str, Any]) -> list[Any]:
    def outcome(data: Any, rows: "pd.Index[Any] | None") -> Any:
        # Each result keeps its warnings, and thousands of groups would flood the screen.
        try:
            selection = select_quietly(formula, data, **options)
        except Exception as error:
            return error
        selection._again = partial(select_quietly, formula, data, **{**options, "progress": False})
        halves = [selection.zero, selection.positive] if isinstance(selection, Hurdle) else []
        for result in [selection, *halves] if rows is not None else []:
            result._index = rows
        return selection

    return [outcome(*group) for group in groups]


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
    groups = _groups([frame[name].to_list() for name in names])
    parts: list[tuple[Any, pd.Index[int] | None]]
    if isinstance(frame, pd.DataFrame):
        predictors = frame.drop(columns=names)
        parts = [(predictors.take(rows), None) for rows in groups.values()]
    else:
        others = frame.drop(names)
        parts = [(others[rows].to_native(), pd.Index(rows)) for rows in groups.values()]
    size = 1 + len(parts) // (BATCHES_PER_WORKER * joblib.effective_n_jobs(n_jobs))
    batches = joblib.Parallel(n_jobs=n_jobs, batch_size=1)(
        joblib.delayed(_select_each)(formula, parts[k : k + size], {**options, "threads": threads})
        for k in range(0, len(parts), size)
    )
    outcomes = [outcome for batch in batches for outcome in batch]
    found = GroupSelections({}, {})
    for key, outcome in zip(groups, outcomes, strict=True):
        group = key[0] if isinstance(by, str) else key
        if isinstance(outcome, Exception):
            found.errors[group] = outcome
        else:
            found.results[group] = outcome
    if found.errors:
        group, error = next(iter(found.errors.items()))
        message = f"{len(found.errors)} of {len(groups)} groups failed; {group!r} because {error}"
        warnings.warn(RobglmWarning(message, "groups_failed"), stacklevel=2)
    return found
