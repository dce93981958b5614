"""A Dask frame gives what the whole frame gives in memory."""

import pickle
import signal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import robglm

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = 130_000
FORMULA = "y ~ ns(age, 3) + x + noise + region + offset(log(years))"


@pytest.fixture(scope="module")
def claims():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(ROWS, 2)), columns=["x", "noise"])
    frame["age"] = random.gamma(9, 5, ROWS)
    frame["years"] = random.uniform(0.5, 2, ROWS)
    frame["region"] = [*random.choice(["north", "south"], ROWS - 40), *["isles"] * 40]
    effects = 0.3 * frame.x + np.tanh(frame.age / 45) + 1.5 * (frame.region == "isles")
    frame["y"] = random.poisson(frame.years * np.exp(effects))
    frame.loc[[17, 90_000], "y"] = 5000
    frame.loc[[5, 60_000, 60_001], "x"] = 999
    frame.loc[100:110, "noise"] = np.nan
    return frame


def split(frame, ends):
    parts = [frame.iloc[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=frame.iloc[:0])


def assert_alike(found, expected):
    assert list(found.params.index) == list(expected.params.index)
    assert np.abs((found.params - expected.params) / expected.bse).max() < 0.01
    assert list(found.bse) == pytest.approx(list(expected.bse), rel=1e-3)


def test_any_partitioning_gives_the_selection_of_the_whole_frame(claims):
    expected = robglm.select(FORMULA, claims, family="poisson")
    assert expected.selected == ["ns(age, 3)", "x", "region"]
    assert sorted(expected.set_aside.index) == [5, 17, 60_000, 60_001, 90_000]
    by_response = claims.sort_values("y")
    for frame, ends in [(claims, [50_000, 50_000, ROWS - 40]), (by_response, [10, 30_000])]:
        found = robglm.select(FORMULA, split(frame, ends), family="poisson")
        assert_alike(found, expected)
        assert set(frame.index[found.set_aside.index]) == set(expected.set_aside.index)
        assert [own["code"] for own in found.warnings] == [own["code"] for own in expected.warnings]
        assert found.llf == pytest.approx(expected.llf)
        means = pickle.loads(pickle.dumps(found)).predict(claims[:5])
        assert list(means) == pytest.approx(list(expected.predict(claims[:5])), rel=1e-4)


def test_the_job_survives_the_loss_of_a_worker(claims, tmp_path):
    dd.from_pandas(claims, npartitions=4).to_parquet(tmp_path)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        lost = []

        def lose_a_worker(done, _):
            if done >= 4 and not lost:
                lost.append(cluster.workers[0].process.process)
                lost[0].kill()

        found = robglm.fit(
            FORMULA, dd.read_parquet(tmp_path), family="poisson", progress=lose_a_worker
        )
        assert lost and not lost[0].is_alive() and client.status == "running"
    assert_alike(found, robglm.fit(FORMULA, claims, family="poisson"))


def test_rows_that_come_in_a_new_order_in_each_pass_give_the_same_fit(claims):
    def shuffled(rows):
        return rows.sample(frac=1)

    frame = dd.from_pandas(claims, npartitions=3).map_partitions(shuffled, meta=claims[:0])
    found, expected = (robglm.fit(FORMULA, data, family="poisson") for data in [frame, claims])
    assert_alike(found, expected)
    assert len(found.set_aside) == len(expected.set_aside)
    assert "rows_shuffled" in [warning["code"] for warning in found.warnings]


def test_parquet_files_may_have_columns_that_the_formula_does_not_use(claims, tmp_path):
    dd.from_pandas(claims, npartitions=8).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    assert_alike(robglm.fit("years ~ age", frame), robglm.fit("years ~ age", claims))


def test_an_interrupt_stops_a_pass_and_leaves_python_sound(claims):
    calls = []

    def interrupting(rows):
        calls.append(len(rows))
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)
        return rows

    frame = dd.from_pandas(claims, npartitions=3).map_partitions(interrupting, meta=claims[:0])
    with pytest.raises(KeyboardInterrupt):
        robglm.fit(FORMULA, frame, family="poisson")
    assert len(calls) <= 6
    assert_alike(robglm.fit("years ~ age", frame), robglm.fit("years ~ age", claims))


def test_few_rows_are_gathered(claims):
    few = claims[:2000]
    found = robglm.fit("y ~ .", dd.from_pandas(few, npartitions=3), family="poisson")
    assert found.fittedvalues.equals(robglm.fit("y ~ .", few, family="poisson").fittedvalues)


def test_faults_and_refusals_are_named(claims):
    frame = split(claims.assign(y=claims.y.where(claims.index != 70_001, 2.5)), [50_000])
    with pytest.raises(robglm.RobglmError, match="row 70002, column `y`"):
        robglm.select("y ~ x", frame, family="poisson")
    with pytest.raises(robglm.RobglmError, match="`cluster=...`"):
        robglm.select("y ~ x", frame, cluster="region")
    with pytest.raises(robglm.RobglmError, match='estimator="triage"'):
        robglm.fit("y ~ x", frame, estimator="mm")
    with pytest.raises(robglm.RobglmError, match="partitions"):
        robglm.fit("y ~ x", frame, estimator="ml").report()
