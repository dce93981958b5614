"""A Dask frame as the library's partitions. Each pass over the rows is a task for each of them."""

import sys
from typing import Any

import pandas as pd

from . import _native
from ._input import native_data


def is_dask_frame(data: Any) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame)


def _reply(partition: pd.DataFrame, options: str, number: int, message: bytes) -> bytes:
    return native_data(partition, options)[0].reply(options, number, message)


def partitions_of(frame: Any, options: str) -> _native.Data:
    """The data for one call. Whatever makes a pass fail is raised from that call."""
    import dask

    wanted = _native.Data.of_frame(options, None).wanted
    if wanted is not None and wanted.issubset(frame.columns):
        frame = frame[[name for name in frame.columns if name in wanted]]
    # Dask merges a frame's partitions whenever it plans, and leaves delayed ones as they are.
    partitions = frame.to_delayed()

    def ask(message: bytes) -> list[bytes]:
        shared, reply = dask.delayed(message), dask.delayed(_reply)
        tasks = [reply(rows, options, number, shared) for number, rows in enumerate(partitions)]
        return list(dask.compute(*tasks))

    return _native.Data.of_partitions(len(partitions), ask)
