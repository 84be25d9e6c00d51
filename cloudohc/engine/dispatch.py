"""Which tasks go to the cluster next, and in what bundles. A task waits for its own inputs, not for their stage.

The scheduler spends milliseconds on each Dask task, and each must wait for its first read and its last write.
So a stage's first tasks go alone, and the rest in bundles that take about a second. Many workers would swamp
the scheduler with those, and each read what its neighbour reads, so their bundles begin longer and then shrink.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cloudohc.engine.progress import Pace

Call = tuple[Any, ...]  # a function and its arguments

BUNDLE_SECONDS = 1.0
_LEAST_BUNDLES, _BUNDLES_PER_WORKER = 16, 4  # in a stage, so that it ends evenly
_LEAST_QUEUED, _QUEUED_PER_WORKER = 400, 8  # from which an adaptive cluster sees that it should grow
_LONGEST, _SHORTEST = 1 / 8, 1 / 128  # seconds of a bundle, for each worker
_FEW_TRIALS = 8  # while no worker is short of work
_PATIENCE = 2.0  # seconds in which a stage's trials double, until one has ended


class Step(NamedTuple):
    stage: str
    call: Call
    cost: float = 1  # relative to the stage's other steps; the dearest start first
    needs: Collection[Any] = ()  # a name that no step has is there already
    then: "Callable[[Any], Steps] | None" = None  # from its result, the steps of a stage of their own
    here: bool = False  # in a thread of the client and unreported, as all steps of its stage


Steps = dict[Any, Step]  # by name; each comes after all that it needs


@dataclass
class Lane:
    """One stage's steps."""

    stage: str
    rank: int
    names: list[Any] = field(default_factory=list)
    shares: dict[Any, float] = field(default_factory=dict)
    ready: list[tuple[float, int, Any]] = field(default_factory=list)  # a heap
    ready_share: float = 0
    unsent: int = 0
    unsent_share: float = 1
    bundles: int = 0
    pace: Pace = field(default_factory=Pace)
    started: float = 0
    ended: float = 0

    @property
    def is_done(self) -> bool:
        return self.pace.done == len(self.names)

    def bundle_share(self, workers: int) -> float:
        """Of the stage's cost, once a trial has ended."""
        second = self.pace.share / max(self.pace.working, 1e-9)
        even = min(BUNDLE_SECONDS * second, 1 / max(_LEAST_BUNDLES, _BUNDLES_PER_WORKER * workers))
        early = min(_LONGEST * workers * second, self.unsent_share / max(_LEAST_BUNDLES, 2 * workers))
        return max(even, early, _SHORTEST * workers * second)


class Bundle(NamedTuple):
    lane: Lane
    names: list[Any]
    is_trial: bool


class Dispatcher:
    def __init__(self) -> None:
        self.steps: Steps = {}
        self.lanes: list[Lane] = []
        self._lane_of: dict[Any, tuple[Lane, int]] = {}  # and the step's place in it
        self._lacking: dict[Any, int] = {}  # for each step that has not ended, how many it still waits for
        self._awaited_by: dict[Any, list[Any]] = defaultdict(list)
        self._out = 0

    def add(self, steps: Steps) -> None:
        """They may need each other, and earlier ones."""
        self.steps |= steps
        lanes: dict[str, Lane] = {}
        for name, step in steps.items():
            if step.stage not in lanes:
                lanes[step.stage] = Lane(step.stage, len(self.lanes))
                self.lanes.append(lanes[step.stage])
            self._lane_of[name] = lanes[step.stage], len(lanes[step.stage].names)
            lanes[step.stage].names.append(name)
        for lane in lanes.values():
            cost = np.maximum([steps[name].cost for name in lane.names], 1e-9)
            # Costs are rough, so half of a task's share is the same for all.
            lane.shares = dict(
                zip(lane.names, ((cost / cost.sum() + 1 / cost.size) / 2).tolist(), strict=True)
            )
            lane.unsent = cost.size
        for name, step in steps.items():
            needs = [need for need in step.needs if need in steps or need in self._lacking]
            self._lacking[name] = len(needs)
            for need in needs:
                self._awaited_by[need].append(name)
            if not needs:
                self._make_ready(name)

    def take(self, workers: int, now: float) -> Bundle | None:
        """The next bundle, if one should go now."""
        if self._out >= max(_LEAST_QUEUED, _QUEUED_PER_WORKER * workers):
            return None
        # Trials go first, or a few long steps of a late stage would begin only when all else has.
        for lane in sorted((lane for lane in self.lanes if lane.ready), key=lambda lane: lane.pace.done > 0):
            lane.started = lane.started if lane.bundles else now
            is_fed = self._out >= 2 * workers
            if is_trial := not lane.pace.done:
                trials = min(2 * workers, _FEW_TRIALS) if is_fed else 2 * workers
                if lane.bundles >= trials * 2 ** min((now - lane.started) // _PATIENCE, 20):
                    continue
                size = 0.0
            else:
                size = lane.bundle_share(workers)
                if lane.ready_share < size and len(lane.ready) < lane.unsent and is_fed:
                    continue  # more are coming, and no worker is short of work
            return Bundle(lane, self._pop(lane, size), is_trial)
        return None

    def finish(self, bundle: Bundle, seconds: list[tuple[float, float]], now: float) -> None:
        """With each step's wall time, and how much of that was compiling."""
        self._out, bundle.lane.ended = self._out - 1, now
        for name, times in zip(bundle.names, seconds, strict=True):
            bundle.lane.pace.add(bundle.lane.shares[name], *times)
            del self._lacking[name]
            for later in self._awaited_by.pop(name, ()):
                self._lacking[later] -= 1
                if not self._lacking[later]:
                    self._make_ready(later)

    def _make_ready(self, name: Any) -> None:
        lane, place = self._lane_of[name]
        heapq.heappush(lane.ready, (-lane.shares[name], place, name))
        lane.ready_share += lane.shares[name]

    def _pop(self, lane: Lane, size: float) -> list[Any]:
        names: list[Any] = []
        share = 0.0
        while lane.ready and (not names or share - lane.ready[0][0] <= size):
            names.append(heapq.heappop(lane.ready)[2])
            share += lane.shares[names[-1]]
        lane.ready_share, lane.unsent = lane.ready_share - share, lane.unsent - len(names)
        lane.unsent_share -= share
        lane.bundles, self._out = lane.bundles + 1, self._out + 1
        return names
