"""A robust Poisson fit and a selection from a frame, beside glum's ordinary fit. Linux only.

The arguments are the numbers of rows, a million if there are none.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import glum
import numpy as np
import pandas as pd

import robglm

COLUMNS = 20
DAMAGED = 0.02


def simulated(rows: int, seed: int = 1) -> pd.DataFrame:
    """Five of the terms have an effect."""
    random = np.random.default_rng(seed)
    x = pd.DataFrame({f"x{j}": random.normal(size=rows) for j in range(COLUMNS)})
    effects = 0.3 * x["x0"] - 0.2 * x["x1"] + 0.1 * x["x2"] + 0.03 * x["x3"] - 0.01 * x["x4"]
    return x.assign(y=random.poisson(np.exp(1 + effects)))


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000


def measure(name: str, job: Callable[[], object]) -> None:
    def once() -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    # This resets the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    seconds = min(once() for _ in range(3))
    print(f"  {name}: {seconds:.2f} s, {megabytes('VmHWM') - before:.0f} MB more")


def compare(rows: int) -> None:
    frame = simulated(rows)
    damaged = frame.assign(y=frame["y"].mask(frame.index % (1 / DAMAGED) == 0, 60))
    x = frame.drop(columns="y")
    print(f"{rows} rows, {frame.memory_usage().sum() / 1e6:.0f} MB")
    ordinary = glum.GeneralizedLinearRegressor(family="poisson", alpha=0)
    measure("glum", lambda: ordinary.fit(x, frame["y"]))
    measure("robust fit", lambda: robglm.fit("y ~ .", frame, family="poisson", threads=1).params)
    measure("selection", lambda: robglm.select("y ~ .", frame, family="poisson", threads=1).params)
    measure(
        "selection with damage",
        lambda: robglm.select("y ~ .", damaged, family="poisson", threads=1).params,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", robglm.RobglmWarning)
    for count in sys.argv[1:] or ["1000000"]:
        compare(int(count))
