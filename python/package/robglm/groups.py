"""One selection for each group of rows, through joblib."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any

import joblib
import narwhals as nw
import numpy as np
import pandas as pd

from . import _native
from ._help import SELECTING, with_options
from ._input import as_frame, is_path, options_json
from .api import select_quietly
from .errors import RobglmError, RobglmWarning
from .results import Hurdle, Result, Selection

# A task for each small group would cost more than its selection.
BATCHES_PER_WORKER = 8


@dataclass
class GroupSelections:
    """The selection of each group that has one in `results`, and the other groups' `errors`."""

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


def _rows(frame: Any, rows: Any) -> Any:
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[rows]
    return nw.from_native(frame, eager_only=True)[rows].to_native()


def _select_each(formula: str, batch: Any, sizes: list[int], options: dict[str, Any]) -> list[Any]:
    """`batch` has the rows of one group after another."""

    def outcome(rows: slice) -> Any:
        # Each result keeps its warnings, and thousands of groups would flood the screen.
        try:
            selection = select_quietly(formula, _rows(batch, rows), **options)
        except Exception as error:
            return error
        # The caller has the index, and the rows from which to draw a page.
        _set_index(selection, None)
        selection._pickles_page = False
        return selection

    return [outcome(slice(*ends)) for ends in pairwise([0, *accumulate(sizes)])]


def _set_index(selection: Result, index: "pd.Index[Any] | None") -> None:
    halves = [selection.zero, selection.positive] if isinstance(selection, Hurdle) else []
    for result in [selection, *halves]:
        result._index = index


@with_options(*SELECTING)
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
    `n_jobs` is joblib's number of workers, and each has `threads`. `data` is as for `select`.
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
    is_pandas = isinstance(frame, pd.DataFrame)
    predictors = (
        frame.drop(columns=names)
        if isinstance(frame, pd.DataFrame)
        else frame.drop(names).to_native()
    )
    members = list(groups.values())
    size = 1 + len(members) // (BATCHES_PER_WORKER * joblib.effective_n_jobs(n_jobs))
    batches = (members[k : k + size] for k in range(0, len(members), size))
    options = {**options, "threads": threads}
    outcomes = joblib.Parallel(n_jobs=n_jobs, batch_size=1)(
        joblib.delayed(_select_each)(
            formula, _rows(predictors, list(chain(*batch))), list(map(len, batch)), options
        )
        for batch in batches
    )
    found = GroupSelections({}, {})
    for (key, rows), outcome in zip(groups.items(), chain(*outcomes), strict=True):
        group = key[0] if isinstance(by, str) else key
        if isinstance(outcome, Exception):
            found.errors[group] = outcome
            continue
        own = _rows(predictors, rows)
        _set_index(outcome, own.index if is_pandas else pd.Index(rows))
        outcome._again = partial(select_quietly, formula, own, **{**options, "progress": False})
        found.results[group] = outcome
    if found.errors:
        group, error = next(iter(found.errors.items()))
        message = f"{len(found.errors)} of {len(groups)} groups failed; {group!r} because {error}"
        warnings.warn(RobglmWarning(message, "groups_failed"), stacklevel=2)
    return found
