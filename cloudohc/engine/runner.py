"""Running tasks on a cluster, with a record of each stage's time and memory."""

import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any

import numpy as np
from distributed import Client, Future, KilledWorker
from distributed.protocol.pickle import dumps

from cloudohc.cluster.versions import SameVersion
from cloudohc.engine.bundles import Done, run_bundle
from cloudohc.engine.dispatch import Bundle, Call, Dispatcher, Lane, Step, Steps
from cloudohc.engine.progress import reporting
from cloudohc.errors import CloudOHCError
from cloudohc.grid import Array
from cloudohc.store.lock import Lock

log = logging.getLogger(__name__)

_SENT_AT_ONCE = 32  # bundles
_COUNT_EVERY = 1.0  # seconds between asking how many workers there are
_POLL = 0.2


@dataclass
class Usage:
    """One stage. Its `seconds` may overlap another's. Memory is the largest resident size of any worker in it."""

    stage: str
    tasks: int
    seconds: float
    cpu_seconds: float
    peak_worker_bytes: int
    compile_cpu_seconds: float = 0.0  # not among `cpu_seconds`


@dataclass
class Runner:
    client: Client
    lock: Lock | None = None
    usage: list[Usage] = field(default_factory=list)
    # For each entry of `usage`, every task's expected cost and measured CPU seconds.
    timings: list[Array] = field(default_factory=list)
    stop: threading.Event = field(default_factory=threading.Event)  # ends a `flow` in another thread
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, stage: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """As `map`, for functions that take no argument."""
        return self.map(stage, [(task,) for task in tasks])

    def map(self, stage: str, calls: Sequence[Call], costs: Sequence[float] | None = None) -> list[Any]:
        """The results of the calls, in their order."""
        steps = {i: Step(stage, call, 1 if costs is None else costs[i]) for i, call in enumerate(calls)}
        return list(self.flow(steps).values())

    def flow(self, steps: Steps) -> dict[Any, Any]:
        """The results of the steps, in their order. Each starts as soon as those that it needs have ended."""
        flow = _Flow(self, steps)
        try:
            for lane in flow.dispatcher.lanes:
                if flow.is_here(lane):
                    while not lane.is_done:
                        flow.advance()
                    continue
                with reporting(lane.stage, len(lane.names), self.lock) as report:
                    while not lane.is_done:
                        if flow.advance() and lane.pace.done:
                            report(lane.pace, flow.workers)
                self._record(
                    lane, [flow.steps[name].cost for name in lane.names], [flow.done[n] for n in lane.names]
                )
        except BaseException as error:
            self.client.cancel(list(flow.sent))
            if not isinstance(error, KilledWorker):
                raise
            stage = next(
                (one.lane for future, one in flow.sent.items() if future.key == error.task), lane
            ).stage
            raise CloudOHCError(
                f"Workers died repeatedly on a task of the stage '{stage}'. If they ran out of memory, give "
                "each 2 GB or lower compute.block. Run again to resume."
            ) from None
        finally:
            flow.threads.shutdown()
        return {name: flow.done[name].result for name in flow.steps}

    def send(self, stage: str, bundles: list[dict[Any, Call]], priority: int) -> list[Future]:
        """Each bundle has its calls by their steps' names."""
        count = len(bundles)
        return self.client.map(
            _run,
            [dumps(list(calls.values())) for calls in bundles],
            [self.name] * count,
            [SameVersion(run_bundle)] * count,
            key=stage.replace(" ", "_"),
            pure=False,
            priority=priority,
        )

    def _record(self, lane: Lane, costs: list[float], done: list[Done]) -> None:
        _, _, seconds, _, compiling, memory = zip(*done, strict=True)
        usage = Usage(
            lane.stage, len(done), lane.ended - lane.started, sum(seconds), max(memory), sum(compiling)
        )
        self.usage.append(usage)
        self.timings.append(np.array([costs, seconds]))
        tasks = counted(usage.tasks, "task")
        log.info(
            "%s: %s in %.1f s (%.1f core-seconds; largest worker %.0f MB)",
            *(lane.stage, tasks, usage.seconds, usage.cpu_seconds, usage.peak_worker_bytes / 1e6),
        )


class _Flow:
    """The traffic between a dispatcher and the cluster."""

    def __init__(self, runner: Runner, steps: Steps) -> None:
        self._runner, self.dispatcher = runner, Dispatcher()
        self.dispatcher.add(steps)
        self.steps = self.dispatcher.steps
        self.sent: dict[Future, Bundle] = {}
        self.done: dict[Any, Done] = {}
        self.threads = futures.ThreadPoolExecutor()
        self._in_threads: dict[futures.Future[list[Done]], Bundle] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()  # futures of both kinds
        self.workers, self._counted = 1, -np.inf

    def is_here(self, lane: Lane) -> bool:
        return self.steps[lane.names[0]].here

    def advance(self) -> bool:
        """Send what may go, and take in what has ended. Returns whether anything has."""
        if self._runner.stop.is_set():
            raise futures.CancelledError
        if (now := time.monotonic()) - self._counted > _COUNT_EVERY:
            self.workers, self._counted = max(sum(self._runner.client.nthreads().values()), 1), now
        bundles = list(islice(iter(lambda: self.dispatcher.take(self.workers, now), None), _SENT_AT_ONCE))
        for _, group in groupby(bundles, lambda bundle: (bundle.lane.rank, bundle.is_trial)):
            self._send(list(group))
        ended: list[Any] = []
        with suppress(queue.Empty):
            while True:
                ended.append(self._ended.get(not ended and len(bundles) < _SENT_AT_ONCE, _POLL))
        remote = [future for future in ended if isinstance(future, Future)]
        for future in ended:
            if not isinstance(future, Future):
                self._finish(self._in_threads.pop(future), future.result())
        for future, outcomes in zip(
            remote, self._runner.client.gather(remote) if remote else [], strict=True
        ):
            if isinstance(outcomes, CloudOHCError):
                raise outcomes
            future.release()  # or Dask would run it again when its worker is lost
            self._finish(self.sent.pop(future), outcomes)
        return bool(ended)

    def _finish(self, bundle: Bundle, outcomes: list[Done]) -> None:
        self.done.update(zip(bundle.names, outcomes, strict=True))
        self.dispatcher.finish(bundle, [(one.seconds, one.compiling) for one in outcomes], time.monotonic())
        for name in bundle.names:
            if then := self.steps[name].then:
                self.dispatcher.add(then(self.done[name].result))

    def _send(self, bundles: list[Bundle]) -> None:
        lane = bundles[0].lane
        # Trials go first, since their stage's bundles are cut by their times. Then earlier stages, and dearer tasks.
        priority = 0 if bundles[0].is_trial else -(lane.rank * 10**7 + lane.bundles)
        calls = [{name: self.steps[name].call for name in bundle.names} for bundle in bundles]
        if self.is_here(lane):
            for some, bundle in zip(calls, bundles, strict=True):
                self._in_threads[begun := self.threads.submit(_run_here, some)] = bundle
                begun.add_done_callback(self._ended.put)
            return
        for future, bundle in zip(self._runner.send(lane.stage, calls, priority), bundles, strict=True):
            self.sent[future] = bundle
            future.add_done_callback(self._ended.put)


def counted(count: int, noun: str) -> str:
    """For a noun with a regular plural: "1 task", "1,200 tasks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _run(pickled: bytes, name: str, run: Callable[[bytes, str], list[Done]]) -> list[Done] | CloudOHCError:
    """An expected error goes back as a value: were it raised, the worker would log its traceback."""
    try:
        return run(pickled, name)
    except CloudOHCError as error:
        return error


def _run_here(calls: dict[Any, Call]) -> list[Done]:
    return [Done(function(*arguments), 0, 0, 0, 0, 0) for function, *arguments in calls.values()]
