"""The abess side of the speed comparison.

    python abess_times.py FAMILY FILE...

Prints the mean seconds of a selection, reading left out, and then for each file the number of
columns chosen and those columns, counting from 1.
"""

import sys
import time

import numpy as np
from abess import LogisticRegression, PoissonRegression


def main(family: str, *files: str) -> None:
    seconds = 0.0
    answer: list[int] = []
    for file in files:
        data = np.loadtxt(file, delimiter=",", skiprows=1)
        model = (PoissonRegression if family == "poisson" else LogisticRegression)(thread=1)
        start = time.perf_counter()
        model.fit(data[:, 1:], data[:, 0])
        seconds += time.perf_counter() - start
        chosen = np.flatnonzero(model.coef_) + 1
        answer += [len(chosen), *chosen]
    print(seconds / len(files), *answer)


if __name__ == "__main__":
    main(*sys.argv[1:])
