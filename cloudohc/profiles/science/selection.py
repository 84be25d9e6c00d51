"""From every file's verdicts to the profiles that a run uses: one copy of each, in reach and period.

Copies of a profile share a float, and repeats share a tile, but either may lie in any two packs. So the rows
of a large source are dealt out twice: to tasks by float, and then to tasks by tile.
"""

import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cloudohc.errors import CloudOHCError
from cloudohc.files.arrays import dump_arrays, load_arrays
from cloudohc.files.objects import Folder
from cloudohc.grid import (
    Array,
    calendar_month,
    cell_of,
    first_day,
    month_index,
    month_label,
    tile_of,
    to_days,
    wrap,
)
from cloudohc.layers import as_layer
from cloudohc.profiles.archive import names
from cloudohc.profiles.archive.copies import match_copies
from cloudohc.profiles.archive.packs import FORMAT_VERSION, Packs
from cloudohc.profiles.archive.scratch import Scratch
from cloudohc.profiles.archive.tasks import Runner, task
from cloudohc.profiles.records import (
    MODES,
    Columns,
    RaggedProfiles,
    concatenate,
    float_numbers,
    identify,
    take,
)
from cloudohc.profiles.science.quality import GreyEntry, grey_listed, is_dated, is_placed, repeats
from cloudohc.profiles.science.tiles import COLUMNS, write_tiles
from cloudohc.profiles.science.verdicts import CODES, GOOD, VERDICTS, explain_shortage, tally
from cloudohc.quantities import QUANTITIES

CATALOGUE = "catalogue.json"
GENERATIONS = 4  # tiles outlive this many different ingests, for lazy datasets that still point to them
MONTH_END_SLACK = 2  # days: without an index, a month is complete if the record comes this near its end
ROWS_IN_TASK = 200_000
FEW = 0.25  # a layer that a smaller share of the good profiles gives earns a warning


@dataclass(frozen=True)
class Selection:
    packs: Packs
    ranks: dict[str, dict[int, int]]  # by pack and place: the rank of each file's name, which breaks ties
    reach: bytes  # packed bits
    start: str
    end: str
    index_day: float | None
    grey_list: tuple[GreyEntry, ...] = ()
    in_pieces: bool = False  # whether the packs hold pieces of one table

    @property
    def folder(self) -> Folder:
        return Folder(self.packs.output) / "work/heat"

    def key(self) -> str:
        inputs = [(self.packs.integrals_name(pack), sorted(self.ranks[pack].items())) for pack in self.ranks]
        settings = (FORMAT_VERSION, sorted(inputs), self.reach, self.start, self.end, self.index_day)
        return hashlib.sha256(repr((settings, sorted(self.grey_list))).encode()).hexdigest()

    @cached_property
    def catalogue(self) -> dict[str, Any]:
        """As it was before this selection."""
        try:
            catalogue = json.loads(self.folder.read_if_present(CATALOGUE) or b"{}")
        except ValueError:
            return {}
        return catalogue if catalogue.get("format_version") == FORMAT_VERSION else {}

    def finished(self) -> dict[str, Any] | None:
        """The last result, if it is this selection's and all its tiles are there."""
        catalogue = self.catalogue
        if catalogue.get("key") == self.key() and set(catalogue["kept"][0]) <= set(self.folder.children()):
            return catalogue
        return None


class _Days(NamedTuple):
    """Of good profiles: enough to tell the last complete month of several tasks' together."""

    total: int
    future: int
    last_past: float
    last: float


def select(selection: Selection, profiles: int, run: Runner) -> dict[str, Any]:
    """Write the tiles and then their catalogue, and return the catalogue. The packs hold so many `profiles`."""
    shares, packs = min(-(-profiles // ROWS_IN_TASK), len(selection.ranks)), list(selection.ranks)
    if shares <= 1:
        # A copy travels without the catalogue.
        [(counts, end, tiled)] = run("tile profiles", [task(_select_whole, replace(selection))])
        return _write_catalogue(selection, counts, end, [tiled])
    groups = [{pack: selection.ranks[pack] for pack in packs[i::shares]} for i in range(shares)]
    bare = replace(selection, ranks={})
    dealt = run("sort profiles", [task(_deal, replace(bare, ranks=group), shares) for group in groups])
    tasks = [task(_choose_share, bare, names) for names in zip(*dealt, strict=True)]
    chosen, counts, days = zip(*run("choose copies", tasks), strict=True)
    end = _end(selection, days)
    tiled = run("tile profiles", [task(_tile_share, bare, names, end) for names in zip(*chosen, strict=True)])
    return _write_catalogue(selection, _added(counts), end, tiled)


def _select_whole(selection: Selection) -> tuple[dict[str, int], str, dict[str, Any]]:
    rows, counts, days = _choose(selection, _read(selection))
    return counts, (end := _end(selection, [days])), _tile(selection, rows, end)


def _deal(selection: Selection, shares: int) -> list[str]:
    rows = _read(selection)
    which, floats = float_numbers(rows["float_id"])
    share = np.array([zlib.crc32(name.encode()) % shares for name in floats], int)[which]
    return _put(selection, rows, share, shares)


def _choose_share(selection: Selection, names: tuple[str, ...]) -> tuple[list[str], dict[str, int], _Days]:
    rows, counts, days = _choose(selection, _get(selection, names))
    placed, tile = is_placed(rows), np.zeros(len(rows["uid"]), int)
    tile[placed] = tile_of(*cell_of(rows["lon"][placed], rows["lat"][placed]))
    return _put(selection, rows, tile % len(names), len(names)), counts, days


def _tile_share(selection: Selection, names: tuple[str, ...], end: str) -> dict[str, Any]:
    return _tile(selection, _get(selection, names), end)


def _put(selection: Selection, rows: Columns, share: Array, shares: int) -> list[str]:
    def put(number: int) -> str:
        return Scratch(selection.packs.output).put(dump_arrays(take(rows, np.flatnonzero(share == number))))

    return selection.folder.concurrently(put, range(shares))


def _get(selection: Selection, names: tuple[str, ...]) -> Columns:
    scratch = Scratch(selection.packs.output)
    return concatenate(selection.folder.concurrently(lambda name: load_arrays(scratch.get(name)), names))


def _choose(selection: Selection, rows: Columns) -> tuple[Columns, dict[str, int], _Days]:
    """One copy of each profile, for rows that hold all there is of their floats."""
    counts = {}
    if selection.in_pieces and not pd.Index(rows["uid"]).is_unique:
        # Each piece numbered only its own rows that share a float and a cycle.
        rows["uid"] = identify(RaggedProfiles.build(rows, {}).head)
    counts["profiles"] = len(rows["uid"])
    # The index speaks for all that happened before it was written; a file that is newer speaks for itself.
    horizon = np.inf if selection.index_day is None else selection.index_day
    used = rows["listed"] | (np.fmax(rows["updated"], rows["day"]) > horizon)
    counts["profiles_withdrawn"] = int((~used).sum())
    counts["profiles_newer_than_index"] = int((used & ~rows["listed"]).sum())
    rows["uid"] = match_copies(rows, rows["verdict"] != CODES["not_primary"])
    best = _best_copies(rows, np.flatnonzero(used))
    counts["duplicates"] = int(used.sum()) - len(best)
    kept = best if len(best) < len(used) else slice(None)
    rows = {name: rows.pop(name)[kept] for name in (*COLUMNS, "mode", "verdict", "layer_verdict")}

    if selection.packs.qc == "temperature":
        listed = grey_listed(rows, selection.grey_list, QUANTITIES[selection.packs.quantity])
        _reject(rows, listed & (rows["verdict"] == GOOD), "grey_list")
    day, today = rows["day"][rows["verdict"] == GOOD], to_days(np.datetime64("now"))
    last = (float(some.max(initial=-9000)) for some in (day[day <= today], day))
    return rows, counts, _Days(day.size, int((day > today).sum()), *last)


def _tile(selection: Selection, rows: Columns, end: str) -> dict[str, Any]:
    """Write the tiles of rows that hold all there is of them. Returns their part of the catalogue."""
    good, counts = np.flatnonzero(rows["verdict"] == GOOD), {}
    _reject(rows, good[repeats({name: rows[name][good] for name in ("uid", "day", "lon", "lat")})], "repeat")
    begin, stop = first_day([month_index(selection.start), month_index(end) + 1])
    # A profile with no time or no position cannot be shown to lie outside, so it is counted.
    in_period = ~is_dated(rows) | ((rows["day"] >= begin) & (rows["day"] < stop))
    placed = is_placed(rows)
    reach = np.unpackbits(np.frombuffer(selection.reach, np.uint8)).reshape(180, 360).astype(bool)
    in_reach = ~placed
    in_reach[placed] = reach[cell_of(rows["lon"][placed], rows["lat"][placed])]
    inside = in_period & in_reach
    spans = np.isfinite(rows["ohc"]).any(axis=1)
    good = inside & (rows["verdict"] == GOOD)
    counts["profiles_outside_period"] = int((~in_period).sum())
    counts["profiles_outside_reach"] = int((in_period & ~in_reach).sum())
    counts["profiles_spanning_no_layer"] = int((good & ~spans).sum())
    counts["profiles_used"] = int((good & spans).sum())
    verdicts = tally(rows["verdict"][inside], VERDICTS)
    labels = [as_layer(layer).label for layer in selection.packs.layers]
    layer_verdicts = dict(zip(labels, map(tally, rows["layer_verdict"][inside].T), strict=True))

    rows = take({name: rows[name] for name in COLUMNS}, np.flatnonzero(good & spans))
    tiles = write_tiles(selection.folder, rows | {"lon": wrap(rows["lon"])})
    described = {str(number): tile.to_json() for number, tile in tiles.items()}
    return {"verdicts": verdicts, "layer_verdicts": layer_verdicts, "counts": counts, "tiles": described}


def _added(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The sums of counts, at any depth."""
    add = _added if any(isinstance(value, dict) for value in parts[0].values()) else sum
    return {name: add([part[name] for part in parts]) for name in parts[0]}


def _write_catalogue(
    selection: Selection, counts: dict[str, int], end: str, parts: list[dict[str, Any]]
) -> dict[str, Any]:
    tiles = dict(sorted(chain(*(part.pop("tiles").items() for part in parts)), key=lambda item: int(item[0])))
    current, totals = sorted(f"{tile['digest']}.npz" for tile in tiles.values()), _added(parts)
    kept = [current, *(earlier for earlier in selection.catalogue.get("kept", []) if earlier != current)]
    catalogue = {
        "format_version": FORMAT_VERSION,
        "key": selection.key(),
        "end": end,
        **totals,
        "counts": counts | totals["counts"],
        "tiles": tiles,
        "kept": kept[:GENERATIONS],
    }
    if tiles:
        selection.folder.write(CATALOGUE, json.dumps(catalogue).encode())
        selection.folder.sweep(names.TILE, set(chain(*kept[:GENERATIONS])))
    return catalogue


def check_layers(catalogue: dict[str, Any], qc: str) -> list[str]:
    """Refuse a layer that no good profile gives, and return a warning for each that few do."""
    good, warnings = catalogue["verdicts"]["good"], []
    for label, counts in catalogue["layer_verdicts"].items():
        if counts["good"] < FEW * good:
            # The causes that set this layer apart, without those that hold for every layer.
            own = {name: count - catalogue["verdicts"].get(name, 0) for name, count in counts.items()}
            warnings.append(explain_shortage(as_layer(label), own | {"good": counts["good"]}, qc))
            if not counts["good"]:
                raise CloudOHCError(warnings[-1])
    return warnings


def _reject(rows: Columns, chosen: Array, verdict: str) -> None:
    rows["verdict"][chosen] = rows["layer_verdict"][chosen] = CODES[verdict]


def _read(selection: Selection) -> Columns:
    def read(pack: str) -> Columns:
        rows, ranks = selection.packs.assessed(pack), selection.ranks[pack]
        rank = np.full(rows["source_file"].max() + 1, -1, np.int32)
        rank[list(ranks)] = list(ranks.values())
        rows["source_file"] = rank[rows["source_file"]]
        return rows if (held := rows["source_file"] >= 0).all() else take(rows, held)

    parts = selection.folder.concurrently(read, selection.ranks)
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _best_copies(rows: Columns, candidates: Array) -> Array:
    """Of each profile's copies: delayed mode before adjusted before real time, and then the newest."""
    if pd.Index(rows["uid"][candidates]).is_unique:
        return candidates
    trust = np.zeros(256, np.int8)
    trust[list(MODES)] = range(len(MODES))
    keys = (rows["source_file"], rows["updated"], trust[rows["mode"]], rows["uid"])
    order = candidates[np.lexsort([key[candidates] for key in keys])]
    return order[np.diff(rows["uid"][order], append=~rows["uid"][order[-1:]]) != 0]


def _end(selection: Selection, days: Sequence[_Days]) -> str:
    if selection.end != "latest":
        return selection.end
    total, future, last_past, last = zip(*days, strict=True)
    # A few floats with broken clocks report the future; a simulated record may lie there whole.
    day = max(last_past if sum(future) < 0.01 * sum(total) else last)
    return month_label(int(calendar_month(day + MONTH_END_SLACK)) - 1)
