"""A Dask frame as the library's partitions. Each pass over the rows is one `map_partitions`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from . import _native
from ._input import native_data
from .errors import RobglmError


def is_dask_frame(data: Any) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame)


def _reply(
    partition: pd.DataFrame, options: str, message: bytes, partition_info: Any = None
) -> "pd.Series[Any]":
    # Dask already runs a partition on each of its threads.
    reply = native_data(partition, options)[0].reply(options, partition_info["number"], message, 1)
    return pd.Series([reply], dtype=object)


@contextmanager
def partitions_of(frame: Any, options: str) -> Iterator[_native.Data]:
    """The data for one call. Whatever makes a pass fail is raised from that call."""
    import dask

    wanted = _native.Data.of_frame(options, None).wanted
    if wanted is not None and wanted.issubset(frame.columns):
        frame = frame[[name for name in frame.columns if name in wanted]]
    # Dask may merge partitions as it plans, and every pass must have the same ones.
    frame = frame.optimize()
    failures: list[BaseException] = []

    def ask(message: bytes) -> list[bytes] | None:
        try:
            replies = frame.map_partitions(
                _reply, options, dask.delayed(message), meta=(None, object)
            )
            return list(replies.compute())
        except BaseException as failure:
            failures.append(failure)
            return None

    try:
        yield _native.Data.of_partitions(frame.npartitions, ask)
    except RobglmError:
        if failures:
            raise failures[0] from None
        raise
