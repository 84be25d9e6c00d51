"""The dispatcher, before a cluster that is a list."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cloudohc.engine.dispatch import Dispatcher, Step


def taken(dispatcher, workers, now=0):
    return list(iter(lambda: dispatcher.take(workers, now), None))


def of(steps):
    (dispatcher := Dispatcher()).add(steps)
    return dispatcher


@given(st.integers(1, 600), st.integers(1, 64), st.floats(1e-4, 3), st.integers(0, 99))
def test_every_step_goes_once_and_after_what_it_needs(count, workers, seconds, seed):
    rng = np.random.default_rng(seed)
    steps = {
        n: Step(str(4 * n // count), (), rng.lognormal(), rng.integers(-5, n, 3).tolist())
        for n in range(count)
    }
    dispatcher, ended, out = of(steps), [], []
    while out := out + (sent := taken(dispatcher, workers)):
        assert all(need < 0 or need in ended for one in sent for n in one.names for need in steps[n].needs)
        bundle = out.pop(rng.integers(len(out)))
        dispatcher.finish(bundle, [(seconds, 0)] * len(bundle.names), 0)
        ended += bundle.names
    assert sorted(ended) == list(steps) and all(lane.is_done for lane in dispatcher.lanes)


def test_a_step_does_not_wait_for_the_rest_of_an_earlier_stage():
    dispatcher = of({0: Step("a", ()), 1: Step("a", (), 2), 2: Step("b", (), needs=[1])})
    first, second = taken(dispatcher, 4)
    assert (first.names, second.names) == ([1], [0])
    dispatcher.finish(first, [(1, 0)], 1)
    assert [bundle.names for bundle in taken(dispatcher, 4)] == [[2]]


def test_short_steps_go_in_bundles_of_a_second_and_compiling_does_not_count():
    dispatcher = of({n: Step("a", ()) for n in range(10_000)})
    trials = taken(dispatcher, 4)
    assert [len(bundle.names) for bundle in trials] == [1] * 8
    dispatcher.finish(trials[0], [(30.0099, 30)], 30)
    assert {len(bundle.names) for bundle in taken(dispatcher, 4)[:-1]} == {101}


def test_long_steps_are_queued_for_workers_that_have_yet_to_start():
    dispatcher = of({n: Step("a", ()) for n in range(300)})
    assert [len(taken(dispatcher, 1, now)) for now in (0, 1, 2, 20)] == [2, 0, 2, 296]


def test_later_steps_wait_only_for_earlier_ones_that_have_not_ended():
    dispatcher = of({0: Step("a", ()), 1: Step("a", ())})
    first, second = taken(dispatcher, 4)
    dispatcher.finish(first, [(1, 0)], 1)
    dispatcher.add({2: Step("b", (), needs=[0]), 3: Step("b", (), needs=[0, 1])})
    assert [bundle.names for bundle in taken(dispatcher, 4)] == [[2]]
    dispatcher.finish(second, [(1, 0)], 1)
    assert [bundle.names for bundle in taken(dispatcher, 4)] == [[3]]


def test_a_late_stage_is_tried_before_a_long_one_has_all_gone():
    dispatcher = of({n: Step("a", ()) for n in range(1000)} | {"long": Step("b", (), needs=[0])})
    dispatcher.finish(taken(dispatcher, 1)[0], [(5, 0)], 5)
    assert dispatcher.take(1, 5).names == ["long"]


def test_the_bundles_of_many_workers_begin_long_and_shrink():
    dispatcher = of({n: Step("a", ()) for n in range(20_000)})
    dispatcher.finish(dispatcher.take(64, 0), [(0.099, 0)], 1)
    sizes = []
    while bundle := dispatcher.take(64, 1):
        sizes.append(len(bundle.names))
        dispatcher.finish(bundle, [(0.099, 0)] * sizes[-1], 1)
    assert (sizes[0], sizes[-2]) == (80, 10) and sizes == sorted(sizes, reverse=True)
