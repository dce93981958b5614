"""Two jobs on two Dask workers of 1.5 GB: many small selections, and one of 30 million rows.

The argument is a folder for 5 GB of Parquet files, which are written unless they are there.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

import dask.dataframe as dd
import joblib
import numpy as np
from distributed import Client, LocalCluster

import robglm
from benchmark import DAMAGED, simulated

PARTITIONS = 60
PARTITION_ROWS = 500_000


def many_groups() -> None:
    frame = simulated(60_000)[["x0", "x1", "x2", "x3", "x4", "y"]]
    frame = frame.assign(group=frame.index // 60)
    for backend in ("sequential", "dask", "sequential", "dask"):
        start = time.perf_counter()
        with joblib.parallel_config(backend=backend):
            found = robglm.select_by("y ~ .", frame, by="group")
        print(f"1000 groups, {backend}: {time.perf_counter() - start:.1f} s")
    print(f"pickles: {len(pickle.dumps(found)) / frame.memory_usage().sum():.1f} times the data")


def many_rows(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for number in range(PARTITIONS):
        if not (path := folder / f"{number:02}.parquet").exists():
            frame = simulated(PARTITION_ROWS, number)
            wrong = np.where(frame.index % (1 / DAMAGED) == 0, 60, frame["y"])
            frame.assign(damaged=wrong).to_parquet(path)
    passes = [0]
    for formula in ("y ~ . - damaged", "damaged ~ . - y"):
        start = time.perf_counter()
        result = robglm.select(
            formula,
            dd.read_parquet(folder),
            family="poisson",
            progress=lambda done, asked: passes.append(asked if done < asked else passes[-1]),
        )
        seconds, aside = time.perf_counter() - start, len(result.set_aside)
        print(
            f"{formula}: {passes[-1]} passes, {seconds:.0f} s, {aside} set aside, {result.selected}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", robglm.RobglmWarning)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1.5GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster):
        many_groups()
        many_rows(Path(sys.argv[1]))
