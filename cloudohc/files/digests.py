"""Naming things by their content."""

import dataclasses
import hashlib
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

# Part of every digest. Raise it when a stage's arithmetic or its stored arrays change.
WORK_VERSION = 1

_LATER = "keyed_unless"
_PLAIN = {int, float, str, bool, type(None)}
_SMALL, _REMEMBERED = 2000, 120_000  # characters in a text, and texts

Known = dict[int, tuple[Any, str]]


def keyed_unless(default: Any) -> Any:
    """A dataclass field that enters a digest only away from its default, so that adding it moves no key."""
    return dataclasses.field(default=default, metadata={_LATER: True})


def digest(*parts: Any, known: Known | None = None) -> str:
    """The same for equal arguments, in any process and on any machine.

    `known` remembers the small frozen dataclasses that successive calls share.
    """
    text = _canonical((WORK_VERSION, parts), {} if known is None else known)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _canonical(value: Any, known: Known) -> str:
    return _each((value,), known)[0]


def _each(values: Iterable[Any], known: Known) -> list[str]:
    """The globe's tasks hold millions of values, so the commonest kinds are spelt without a call."""
    texts = []
    for value in values:
        if (kind := type(value)) in _PLAIN:
            texts.append(repr(value))
        elif kind is tuple or kind is list:
            texts.append(f"[{','.join(_each(value, known))}]")
        elif isinstance(key := getattr(value, "key", None), str):  # a stored result, or what is often named
            texts.append(key)
        elif found := known.get(id(value)):
            texts.append(found[1])
        else:
            texts.append((_of_fields if hasattr(kind, "__dataclass_fields__") else _of_other)(value, known))
    return texts


def _of_fields(value: Any, known: Known) -> str:
    items = []
    for name, is_later, default in _fields_of(value.__class__):
        item = getattr(value, name)
        if not is_later:
            items.append(item)
        elif isinstance(item, np.ndarray) or (item is not default and item != default):
            items.append((name, item))
    if len(text := f"[{','.join(_each(items, known))}]") < _SMALL:
        if len(known) >= _REMEMBERED:
            known.clear()
        known[id(value)] = value, text  # the value is held, so that no other gets its id
    return text


def _of_other(value: Any, known: Known) -> str:
    if isinstance(value, dict):
        return _canonical(sorted(value.items()), known)
    if isinstance(value, np.ndarray):
        return f"{_name_of(value.dtype)}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, str | int | float):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, tuple | list):
        return _canonical(list(value), known)
    if " at 0x" in repr(value):
        raise TypeError(f"a {type(value).__name__} cannot be part of a key: its repr holds an address")
    return repr(value)


_name_of = cache(str)  # of a dtype, which NumPy spells slowly


@cache
def _fields_of(kind: Any) -> list[tuple[str, bool, Any]]:
    return [(field.name, _LATER in field.metadata, field.default) for field in dataclasses.fields(kind)]
