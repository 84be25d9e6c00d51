"""How ingest hands its work to whatever computes it."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dask.delayed import Delayed, delayed

T = TypeVar("T")

Runner = Callable[[str, Sequence[Delayed]], list[Any]]
"""Computes the tasks of a stage, which it is given by name, and returns their results."""


class Runners(NamedTuple):
    anywhere: Runner
    at_source: Runner  # whose tasks can see the source, which may be a folder of the client's


def task(function: Callable[..., Any], *args: Any) -> Delayed:
    # Bound beforehand, so that Dask neither hashes nor searches the arguments.
    return delayed(partial(function, *args))(dask_key_name=f"{function.__name__}-{uuid.uuid4().hex}")


def grouped(items: Iterable[T], weight: Callable[[T], int], size: float) -> list[list[T]]:
    """The items in order, with a new group begun whenever one weighs `size`."""
    groups: list[list[T]] = []
    load = size
    for item in items:
        if load >= size:
            groups.append([])
            load = 0
        groups[-1].append(item)
        load += weight(item)
    return groups
