"""An output that lives in memory, and its tasks: run here, or sent to a cluster with what they read."""

import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import groupby
from typing import Any

from distributed import Client
from fsspec.implementations.memory import MemoryFileSystem

from cloudohc.cluster.versions import check_versions
from cloudohc.engine.dispatch import Call, Steps
from cloudohc.engine.graph import refs_of
from cloudohc.engine.process import Compiling, tuned
from cloudohc.engine.progress import Pace, reporting
from cloudohc.engine.runner import Runner

Objects = dict[str, bytes]

_memory, _alone = MemoryFileSystem(), threading.RLock()
_SENT_AT_ONCE = 128  # tasks, each with some megabytes
_PROCESS = uuid.uuid4().hex


@contextmanager
def mounted(url: str, objects: Objects) -> Iterator[None]:
    """Within it the folder `url` holds the objects. Afterwards they are what it held, and it is gone."""
    with _alone:  # threads would clear each other's
        _memory.pipe({f"{url}/{name}": content for name, content in objects.items()})
        try:
            yield
        finally:
            objects.clear()
            for path in _memory.find(url):
                objects[path.split("/", 2)[2]] = _memory.cat_file(path)
                _memory.rm_file(path)


class MemoryRunner:
    def __init__(self, url: str, client: Client | None = None) -> None:
        self._url, self._client = url, client
        if client is not None:
            check_versions(client)

    def map(self, stage: str, calls: Sequence[Call], costs: Sequence[float] | None = None) -> list[Any]:
        """As `Runner.map`, but in the order given."""
        if self._client is not None:
            groups = [calls[first : first + _SENT_AT_ONCE] for first in range(0, len(calls), _SENT_AT_ONCE)]
            return [result for group in groups for result in self._send(self._client, stage, group)]
        results, pace = [], Pace()
        with reporting(stage, len(calls), None) as report, tuned():
            for function, *arguments in calls:
                started = time.monotonic()
                with Compiling() as compiling:
                    results.append(function(*arguments))
                pace.add(1 / len(calls), time.monotonic() - started, compiling.seconds)
                report(pace, 1)
        return results

    def flow(self, steps: Steps) -> None:
        """As `Runner.flow`, but a stage at a time and without results."""
        for (stage, here), own in groupby(steps.values(), lambda step: (step.stage, step.here)):
            if here:
                for function, *arguments in (step.call for step in own):
                    function(*arguments)
            else:
                self.map(stage, [step.call for step in own])

    def _send(self, client: Client, stage: str, calls: Sequence[Call]) -> list[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Sending large graph"
            )  # the data have no other way to the workers
            sent = Runner(client).map(
                stage, [(_abroad, self._url, _PROCESS, self._read(c), c) for c in calls]
            )
        _memory.pipe({f"{self._url}/{name}": data for _, made in sent for name, data in made.items()})
        return [result for result, _ in sent]

    def _read(self, call: Call) -> Objects:
        urls = {ref.url for ref in refs_of(call) if _memory.isfile(ref.url)}
        return {url.removeprefix(f"{self._url}/"): _memory.cat_file(url) for url in urls}


def _abroad(url: str, home: str, objects: Objects, call: Call) -> tuple[Any, Objects]:
    """The call's result, and what it stored."""
    held = dict(objects)
    with nullcontext() if home == _PROCESS else mounted(url, held):  # a worker may be a thread of the client
        result = call[0](*call[1:])
    return result, {name: content for name, content in held.items() if name not in objects}
