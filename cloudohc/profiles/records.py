"""Profiles in memory: a row for each, and all their levels end to end (a contiguous ragged array)."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cloudohc.grid import Array

Columns = dict[str, Array]

MAX_PROFILES = 10_000_000  # in a file, and in a source
MAX_LEVELS = 100_000  # in a profile
MAX_VALUES = 20_000_000  # profiles times levels in a file
MAX_ID_LENGTH = 64

BLANK = ord(" ")
MODES = b"RAD"  # in rising order of trust
MEASURED = ("pres", "temp", "psal")

# Each column's type, and its value where a source does not give it. Flags are ASCII codes.
HEAD: dict[str, tuple[Any, Any]] = {
    "float_id": (str, ""),
    "cycle": (np.int32, -1),
    "descending": (bool, False),
    "day": (np.float64, np.nan),
    "lon": (np.float64, np.nan),
    "lat": (np.float64, np.nan),
    "position_qc": (np.uint8, ord("1")),
    "time_qc": (np.uint8, ord("1")),
    "primary": (bool, True),
    "has_salinity": (bool, True),
    "mode": (np.uint8, ord("R")),
    "updated": (np.float64, -np.inf),  # the day on which the file was last changed
    "listed": (bool, True),  # false if the GDAC's index has no row for it
    "index_row": (np.uint64, 0),  # the digest of the row that it is known to be up to date with, if any
    "source_file": (np.int32, 0),  # the place of its file in the pack
    "n_levels": (np.int32, 0),
}
LEVELS: dict[str, tuple[Any, Any]] = {
    **dict.fromkeys((*MEASURED, "pres_error"), (np.float32, np.nan)),
    **{f"{name}_qc": (np.uint8, BLANK) for name in MEASURED},
}


class NotCoreProfiles(Exception):
    """A sound file of another kind: biogeochemical, trajectory, technical or meta."""


@dataclass
class RaggedProfiles:
    """`head` has the columns of HEAD, and `uid`. Profiles from a table have `ohc` there, and no levels."""

    head: Columns
    levels: Columns
    notes: list[str] = field(default_factory=list)
    may_be_parts: bool = False  # from a table or dataset, which may hold only a range of pressures

    @classmethod
    def build(cls, head: Columns, levels: Columns, notes: Sequence[str] = ()) -> "RaggedProfiles":
        """Fill in the columns that are not given."""
        head = _complete(head, HEAD, len(head["day"]))
        return cls(head, _complete(levels, LEVELS, int(head["n_levels"].sum())), list(notes))

    @classmethod
    def join(cls, parts: Sequence["RaggedProfiles"]) -> "RaggedProfiles":
        return cls(concatenate([part.head for part in parts]), concatenate([part.levels for part in parts]))

    def __len__(self) -> int:
        return len(self.head["day"])

    def where(self, chosen: Array) -> "RaggedProfiles":
        return RaggedProfiles(
            take(self.head, chosen), take(self.levels, np.repeat(chosen, self.head["n_levels"]))
        )


def _complete(given: Columns, schema: dict[str, tuple[Any, Any]], size: int) -> Columns:
    return given | {
        name: np.asarray(given[name], dtype) if name in given else np.full(size, default, dtype)
        for name, (dtype, default) in schema.items()
    }


def take(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def concatenate(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def ordered(first: Array, *others: Array) -> Array:
    """As `np.lexsort` with the keys reversed. It is several times faster where `first` has few ties and no NaN."""
    order = np.argsort(first)
    same = first[order[1:]] == first[order[:-1]]
    tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same]) if same.any() else order[:0]
    some = order[tied]
    order[tied] = some[np.lexsort((some, *(key[some] for key in (*others[::-1], first))))]
    return order


def count_by_profile(marked: Array, n_levels: Array) -> Array:
    """How many of each profile's levels are marked."""
    counts = np.zeros(len(n_levels), np.int64)
    some = n_levels > 0
    counts[some] = np.add.reduceat(marked, (np.cumsum(n_levels) - n_levels)[some], dtype=np.int32)
    return counts


def mix(state: Array, *columns: Array) -> Array:
    """Fold columns into a 64-bit hash of each row, with SplitMix64's finaliser."""
    for column in columns:
        if column.dtype.kind == "f":
            column = np.where(np.isnan(column), np.inf, column.astype(np.float64) + 0.0).view(np.uint64)
        state = (state ^ column.astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state = state ^ (state >> np.uint64(31))
    return state


def float_numbers(float_id: Array) -> tuple[Array, list[str]]:
    """Each row's place among the distinct names, and those. Texts are slow to sort, so their hashes are grouped."""
    letters = np.ascontiguousarray(float_id).view(np.uint32).reshape(len(float_id), float_id.itemsize // 4)
    factors = mix(np.zeros(letters.shape[1], np.uint64), np.arange(letters.shape[1]))
    which, distinct = pd.factorize(letters @ factors)
    example = np.empty(len(distinct), np.intp)
    example[which] = np.arange(len(which))
    if not np.array_equal(letters[example][which], letters):  # two names have one hash
        _, example, which = np.unique(float_id, return_index=True, return_inverse=True)
    return which, float_id[example].tolist()


def identify(head: Columns) -> Array:
    """A hash that is the same for every file's copy of a profile, and differs within a file.

    A profile is known by its float, cycle and direction, so that it keeps its identity when delayed-mode
    work corrects its position; without a cycle, by its float, time and position.
    """
    which, names = float_numbers(head["float_id"])
    seeds = np.frombuffer(b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names), "<u8")
    uid = mix(seeds[which], head["cycle"], head["descending"], head["primary"])
    uid = np.where(head["cycle"] < 0, mix(uid, head["day"], head["lon"], head["lat"]), uid)
    if pd.Index(uid).is_unique:
        return mix(uid, np.zeros(len(uid), np.int64))
    # Profiles of one file that share all of this are told apart by their order.
    values = tuple(head["ohc"].T) if "ohc" in head else ()
    order = np.lexsort((*values, head["day"], uid, head["source_file"]))
    first = np.ones(len(uid), bool)
    first[1:] = (np.diff(uid[order]) != 0) | (np.diff(head["source_file"][order]) != 0)
    place = np.arange(len(uid))
    ordinal = np.empty(len(uid), np.int64)
    ordinal[order] = place - np.maximum.accumulate(np.where(first, place, 0))
    return mix(uid, ordinal)
