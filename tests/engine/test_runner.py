import logging
import operator
import os
import threading

import numpy as np
import pytest

from cloudohc.engine.dispatch import Step
from cloudohc.engine.progress import Pace
from cloudohc.engine.runner import Runner, counted
from cloudohc.errors import CloudOHCError
from cloudohc.store.work import Ref


def test_results_come_in_the_order_of_the_calls_and_a_tasks_error_is_raised(dask_client):
    runner = Runner(dask_client)
    costs = np.random.default_rng(0).random(1500)
    assert runner.map("double", [(operator.mul, 2, i) for i in range(1500)], costs) == list(range(0, 3000, 2))
    with pytest.raises(ZeroDivisionError):
        runner.map("divide", [(operator.truediv, 1, i) for i in range(3)])


def test_a_step_finds_what_it_needs_and_may_bring_further_steps(dask_client, tmp_path):
    paths = [tmp_path / str(number) for number in range(40)]
    steps = {path: Step("write", (path.write_text, path.name)) for path in paths}
    steps |= {path.name: Step("read", (path.read_text,), needs=[path, "there already"]) for path in paths}
    steps["first"] = Step("count", (abs, -2), then=lambda n: {i: Step("more", (abs, -i)) for i in range(n)})
    runner = Runner(dask_client)
    assert list(runner.flow(steps).values())[40:] == [*map(str, range(40)), 2, 0, 1]
    assert [(u.stage, u.tasks) for u in runner.usage] == [
        ("write", 40),
        ("read", 40),
        ("count", 1),
        ("more", 2),
    ]


def test_the_cluster_goes_on_while_a_step_waits_in_the_client(dask_client):
    event, runner = threading.Event(), Runner(dask_client)
    later = {"last": Step("last", (os.getpid,), needs=["there", "waits"])}
    steps = {
        "waits": Step("waiting", (event.wait, 60), then=lambda _: later, here=True),
        "there": Step("there", (abs, -1)),
        "sets": Step("setting", (event.set,), needs=["there"], here=True),
    }
    results = runner.flow(steps)
    assert results["waits"] and results["last"] != os.getpid()
    assert [usage.stage for usage in runner.usage] == ["there", "last"]
    with pytest.raises(ZeroDivisionError):
        runner.flow({0: Step("failing", (operator.truediv, 1, 0), here=True)})


def test_an_expected_error_reaches_the_client_and_leaves_no_traceback_on_a_worker(dask_client, tmp_path):
    def failures():
        return sum(
            "Compute Failed" in line for lines in dask_client.get_worker_logs().values() for _, line in lines
        )

    before = failures()
    with pytest.raises(CloudOHCError, match="absent.npz has gone"):
        Runner(dask_client).map("load", [(Ref(f"{tmp_path}/absent.npz", "").load,)])
    assert failures() == before
    with pytest.raises(ZeroDivisionError):
        Runner(dask_client).map("divide", [(operator.truediv, 1, 0)])
    assert failures() > before


def test_nouns_agree_with_their_counts():
    assert [counted(n, "task") for n in (0, 1, 1200)] == ["0 tasks", "1 task", "1,200 tasks"]


def test_compiling_is_kept_out_of_the_time_that_is_left():
    pace = Pace()
    pace.add(share=0.01, seconds=31, compiling=30)
    pace.add(share=0.01, seconds=29, compiling=28)
    assert pace.seconds_left(workers=2) == 49


def test_a_stage_says_that_it_compiled_and_counts_that_apart(dask_client, caplog, monkeypatch):
    def compiling():
        import numba

        return numba.njit(lambda x: x + 1)(1)

    monkeypatch.setattr("cloudohc.engine.progress._NOTABLE", 0)
    runner = Runner(dask_client)
    with caplog.at_level(logging.INFO, "cloudohc"):
        assert runner.map("plain", [(operator.neg, 1)]) + runner.map("jitted", [(compiling,)] * 2) == [
            -1,
            2,
            2,
        ]
    assert [line.split(":")[0] for line in caplog.messages if "compiled" in line] == ["jitted"]
    assert [usage.compile_cpu_seconds > 0 for usage in runner.usage] == [False, True]
