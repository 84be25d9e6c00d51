"""Tasks named by their content. A task stores its result, and later ones read it from the store."""

import gc
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from cloudohc.engine.dispatch import Call, Step, Steps
from cloudohc.engine.process import tuned
from cloudohc.files import overlap
from cloudohc.files.digests import Known, digest
from cloudohc.grid import Box
from cloudohc.store.work import Arrays, Ref, Work

_LEAVES = {int, float, str, bool, type(None), np.ndarray, Box, Ref}  # most of what a job holds


class Job(Protocol):
    """A frozen dataclass whose fields are all that its result depends on. Their order is part of its key."""

    def compute(self) -> Arrays: ...


@dataclass(frozen=True)
class Task:
    """A job, and the place of its result."""

    stage: str
    ref: Ref
    job: Job
    cost: float  # relative to the stage's other tasks; the dearest start first

    def inputs(self) -> set[str]:
        return inputs_of(self.job)

    def store(self) -> None:
        self.ref.save(self.compute())

    def compute(self) -> Arrays:
        with tuned():
            return self.job.compute()

    def execute(self, *finished_inputs: object) -> None:
        if not self.ref.exists():
            self.store()


class Graph:
    def __init__(self, work: Work) -> None:
        self.work = work
        self.tasks: dict[str, Task] = {}
        self._known: Known = {}

    def add(self, stage: str, job: Job, cost: float = 1, form: tuple[str, ...] = ()) -> Ref:
        """The key covers every field, and the `form` in which the result is stored, so none can be stale."""
        ref = self.work.ref(stage, self.digest(stage, job, *form))
        self.tasks[ref.key] = Task(stage, ref, job, cost)
        return ref

    def digest(self, *parts: Any) -> str:
        return digest(*parts, known=self._known)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """For adding many tasks. None of their objects is garbage, yet Python would search them again and again."""
        is_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            self._known.clear()
            if is_enabled:
                gc.enable()

    def unfinished(self, wanted: Iterable[str]) -> list[Task]:
        """The tasks that must run for these keys to exist, in an order that respects their inputs."""
        return [step.call[1] for step in self.steps(wanted).values()]

    def steps(self, wanted: Iterable[str], begun: Container[str] = ()) -> Steps:
        """The same by key, for a runner. Those that are `begun` count as finished."""
        finished = cache(self.work.finished)
        found: dict[str, set[str]] = {}
        pending = set(wanted)
        while pending:
            task = self.tasks.get(key := pending.pop())
            if task is not None and key not in begun and key not in finished(task.stage):
                found[key] = task.inputs()
                pending.update(name for name in found[key] if name not in found)
        return {
            key: Step(task.stage, (Task.store, task), task.cost, found[key])
            for key, task in self.tasks.items()
            if key in found
        }


def inputs_of(job: object) -> set[str]:
    """The keys of the stored results that a job reads: every `Ref` among its fields, however deep."""
    return {ref.key for ref in refs_of(job)}


def refs_of(value: object) -> list[Ref]:
    """In the order of the fields."""
    return _gathered(Ref, [value], [], set())


def reads_of(call: Call) -> list[str]:
    """The results in object storage that a function and its arguments are likely to read."""
    # Before tasks are named, inputs go by their URL and a `Ref` is an output.
    if isinstance(call[0], partial):
        urls = _gathered(str, call[0].args, [], set())
    else:
        urls = [ref.url for ref in refs_of((getattr(call[0], "__self__", None), call[1:]))]
    return [url for url in dict.fromkeys(urls) if overlap.is_result(url)]


def _gathered(wanted: type, items: Iterable[Any], found: list[Any], seen: set[int]) -> list[Any]:
    for item in items:
        kind: Any = type(item)
        if kind is wanted:
            found.append(item)
        elif kind in _LEAVES:
            continue
        elif isinstance(item, (tuple, list)):
            _gathered(wanted, item, found, seen)
        elif isinstance(item, dict):
            _gathered(wanted, item.values(), found, seen)
        elif _is_searched(kind) and id(item) not in seen:
            seen.add(id(item))
            _gathered(wanted, [item.job] if kind is Task else vars(item).values(), found, seen)
    return found


@cache
def _is_searched(kind: Any) -> bool:
    """A dataclass with a `key` is named as a whole."""
    return hasattr(kind, "__dataclass_fields__") and not hasattr(kind, "key")
