"""The exception and the warning."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any


class RobglmError(ValueError):
    """The data, the formula or an option is at fault.

    `kind` is one of io, data, formula, option, model and limit. `row` counts from 1.
    """

    def __init__(
        self, message: str, kind: str = "data", row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(message)
        self.kind = kind
        self.row = row
        self.column = column


class RobglmWarning(UserWarning):
    """Something that the reader of a result should know. `code` names it for programs."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def issue(found: Iterable[Mapping[str, Any]]) -> None:
    """Issues the library's warnings against the line that called the public function."""
    for warning in found:
        warnings.warn(RobglmWarning(warning["message"], warning["code"]), stacklevel=3)
