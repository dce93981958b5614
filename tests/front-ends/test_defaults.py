"""Rust, the command line, Python and R give one result when no option is named.

Both packages must be installed.
"""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import robglm

ROOT = Path(__file__).parents[2]
IN_R = """
given <- commandArgs(TRUE)
call <- call(paste0("robglm_", given[1]), as.formula(given[3]), given[4], read.csv(given[2]))
if (length(given) > 4) call$weights <- as.name(given[5])
library(robglm)
result <- suppressWarnings(eval(call))
table <- generics::tidy(result, conf.int = TRUE)
numbers <- table[c("estimate", "std.error", "p.value", "conf.low", "conf.high")]
cat(format(c(t(numbers), sort(result$set_aside$row)), digits = 15))
"""


def output(*command):
    return subprocess.run(command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE).stdout


def numbers(result):
    """The table of coefficients by rows, and then the rows set aside."""
    fit = result.get("fit", result)
    fields = ["estimate", "std_error", "p_value", "lower", "upper"]
    table = [line[field] for line in fit["coefficients"] for field in fields]
    return table + sorted(row["row"] for row in fit["set_aside"])


@pytest.mark.filterwarnings("ignore::robglm.RobglmWarning")
@pytest.mark.parametrize("command", ["fit", "select"])
@pytest.mark.parametrize(
    ("name", "formula", "family", "weights"),
    [
        ("stars", "log.light ~ .", "gaussian", []),
        ("quine", "Days ~ .", "poisson", []),
        ("pima", "type ~ .", "binomial", []),
        ("boston", "medv ~ rm + lstat + crim + age", "gaussian", ["ptratio"]),
    ],
)
def test_all_four_front_ends_have_the_same_defaults(command, name, formula, family, weights):
    file = str(ROOT / "data" / f"{name}.csv")
    cargo = ["cargo", "run", "--quiet"]
    library = output(*cargo, "--example", "defaults", "--", file, formula, family, *weights)
    expected = pytest.approx(numbers(json.loads(library)[command]), rel=1e-8)

    flags = ["--family", family, "--format", "json", *(f"--prior-weights={w}" for w in weights)]
    assert numbers(json.loads(output(*cargo, "--", command, file, formula, *flags))) == expected

    options = {"prior_weights": weights[0]} if weights else {}
    in_python = getattr(robglm, command)(formula, pd.read_csv(file), family=family, **options)
    assert numbers(in_python.to_dict()) == expected

    in_r = output(
        "Rscript", "-e", IN_R.strip().replace("\n", "; "), command, file, formula, family, *weights
    )
    assert [float(word) for word in in_r.split()] == expected
