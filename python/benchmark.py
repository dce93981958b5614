"""A robust Poisson fit from a frame of a million rows, beside glum's ordinary one. Linux only."""

import os
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import glum
import numpy as np
import pandas as pd

import robglm
from robglm._input import native_data

ROWS = 1_000_000
COLUMNS = 20


def best_time(job: Callable[[], object]) -> float:
    def once() -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return min(once() for _ in range(5))


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000


def main() -> None:
    random = np.random.default_rng(1)
    x = pd.DataFrame({f"x{j}": random.normal(size=ROWS) for j in range(COLUMNS)})
    frame = x.assign(y=random.poisson(np.exp(1 + 0.3 * x["x0"] - 0.2 * x["x1"])))

    def robust() -> object:
        return robglm.fit("y ~ .", frame, family="poisson", threads=1).params

    # This resets the peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    robust()
    added = megabytes("VmHWM") - before
    whole = best_time(robust)
    handing_over = best_time(lambda: native_data(frame, '{"formula": "y ~ ."}'))
    ordinary = best_time(
        lambda: glum.GeneralizedLinearRegressor(family="poisson", alpha=0).fit(x, frame["y"])
    )
    print(f"robglm {whole:.2f} s, of which {handing_over:.2f} s hand over the frame")
    print(f"glum {ordinary:.2f} s")
    print(f"{added:.0f} MB added to the frame's {frame.memory_usage().sum() / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
