"""Taking out the profiles that are too far from their prediction from other floats.

One task screens one tile. Its result has a fingerprint for each month, of the profiles that can bear on
that month's verdicts. A refresh starts from the tile's last result, and judges the months whose fingerprint differs.
"""

import json
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from cloudohc import grid
from cloudohc.config import Config
from cloudohc.domain.masks import Terrain
from cloudohc.domain.windows import connected
from cloudohc.engine import timing
from cloudohc.files.digests import digest
from cloudohc.files.objects import Folder
from cloudohc.grid import COLS, Array, Box
from cloudohc.profiles import Ingested, Runner, Tile, read_tile
from cloudohc.profiles.archive.tasks import task
from cloudohc.profiles.records import concatenate, ordered, take
from cloudohc.profiles.science.selection import GENERATIONS
from cloudohc.profiles.science.tiles import write_tiles
from cloudohc.screening import rules as screening
from cloudohc.screening.rules import HALF_WIDTH, REACH, REACH_DAYS, REASONS, Record
from cloudohc.stages import settings
from cloudohc.stages.footprint import PROFILES
from cloudohc.stages.planner import Inputs, Planner
from cloudohc.stages.stage import Cost, Filter, Group
from cloudohc.stages.survey import Survey, count_tiles
from cloudohc.stages.tiles import ProfileTiles
from cloudohc.store.generations import sweep_generations
from cloudohc.store.layout import FORMAT_VERSION, Layout, time_variable
from cloudohc.store.work import Arrays, Ref, load_all

log = logging.getLogger(__name__)

RULES = 1  # part of every name; raise it when the rules change
_REACH_MONTHS = int(np.ceil(REACH_DAYS / grid.MONTH))
_LISTED = ("float_id", "cycle", "uid", "day", "lon", "lat", "ohc")
_LAST = "last.json"  # the key of each TileScreen's latest result
_NOTED = "noted_"  # begins the names of a result's verdicts on the profiles that went, or were not tested
_read_tile = lru_cache(maxsize=16)(read_tile)  # the next tile has six of the same neighbours


def at_depth(terrain: Terrain) -> Terrain:
    """Seas that meet only above a layer's bottom hold different water, so neither may judge the other."""
    return replace(terrain, passable=terrain.passable & terrain.deep)


@dataclass(frozen=True)
class TileScreen:
    """All that the verdicts of one tile depend on, but the profiles."""

    number: int
    needed: Array  # the tile's cells whose profiles later stages read
    terrains: list[Terrain]  # downwards, over the tile and REACH cells around it
    downwards: list[int]  # the layers' columns

    def run(self, folder: Folder, around: "Surroundings", earlier: str | None, result: Ref) -> Arrays:
        """Write the tile without what is rejected, and `result`, whose account it returns. `earlier` is a URL."""
        box, table = Box.from_tile(self.number), _read_tile(around.urls[self.number])
        rows, cols = grid.cell_of(table["lon"], table["lat"])
        own = self.needed[rows - box.row, cols - box.col]
        noted = self._noted(around, Ref(earlier, "").load() if earlier else None)
        verdicts = take(noted, noted["reason"] > 0)
        out = np.flatnonzero(np.isin(table["uid"], verdicts["uid"]))
        _, among, order = np.intersect1d(table["uid"][out], verdicts["uid"], return_indices=True)
        out = out[among]
        own[out] = False
        tile = write_tiles(folder, take(table, own))[self.number].to_json() if own.any() else None
        summary = {"tile": np.array(json.dumps(tile)), "untested": np.array((noted["reason"] == 0).sum())}
        for_later = {_NOTED + name: values for name, values in noted.items()}
        for_later |= {"months": around.months, "fingerprints": around.fingerprints}
        result.save((account := take(verdicts, order) | take(table, out) | summary) | for_later)
        return account

    def _noted(self, around: "Surroundings", earlier: Arrays | None) -> Arrays:
        """The verdicts other than "tested and kept", from an earlier result where they still hold."""
        parts, missing = [], around.months
        if earlier is not None:
            _, then, now = np.intersect1d(earlier["months"], missing, return_indices=True)
            same = missing[now][earlier["fingerprints"][then] == around.fingerprints[now]]
            noted = {name.removeprefix(_NOTED): earlier[name] for name in earlier if name.startswith(_NOTED)}
            parts, missing = [take(noted, np.isin(noted["month"], same))], np.setdiff1d(missing, same)
        if missing.size:
            verdicts = self.judge(around.profiles(missing), missing)
            tested = verdicts.pop("tested")
            parts.append(take(verdicts, (verdicts["reason"] > 0) | ~tested))
        return concatenate(parts)

    def judge(self, table: Arrays, months: Array) -> Arrays:
        box, tile = self.terrains[0].box, Box.from_tile(self.number)
        (rows, cols), month = grid.cell_of(table["lon"], table["lat"]), grid.nearest_month(table["day"])
        judged = np.flatnonzero(tile.holds(rows, cols) & np.isin(month, months))
        judged = judged[self.needed[rows[judged] - tile.row, cols[judged] - tile.col]]

        @cache
        def sea(layer: int, row: int, col: int) -> Array:
            return connected(self.terrains[layer], row, box.col + (col - box.col) % COLS, HALF_WIDTH)

        record = Record(
            table["float_id"], table["day"], table["lon"], table["lat"], table["ohc"][:, self.downwards]
        )
        found = screening.screen(record, judged, sea)
        named = {"layer": np.array(self.downwards)[found.layer], "uid": table["uid"][judged]}
        return found._asdict() | named | {"month": month[judged]}


@dataclass(frozen=True)
class Surroundings:
    """The profiles that a tile's verdicts depend on."""

    urls: dict[int, str]
    months: Array  # in which the tile has any
    fingerprints: Array  # [month]

    @classmethod
    def of(cls, number: int, tile: Tile, profiles: ProfileTiles) -> "Surroundings":
        box, months = Box.from_tile(number).grow(REACH), range(tile.month[0], tile.month[-1] + 1)
        fingerprints = profiles.fingerprints(box, months, 2 * _REACH_MONTHS + 1)[tile.month - months.start]
        return cls({n: ref.url for n, ref in profiles.near(box).items()}, tile.month, fingerprints)

    def profiles(self, months: Array) -> Arrays:
        """Those that can bear on the verdicts of these months, in order of time."""
        days = np.array([months.min() - _REACH_MONTHS, months.max() + 1 + _REACH_MONTHS]) * grid.MONTH
        tables = load_all((Ref(url, "") for url in self.urls.values()), lambda ref: _read_tile(ref.url))
        table = concatenate([take(one, slice(*np.searchsorted(one["day"], days))) for one in tables])
        return take(table, ordered(table["day"], table["uid"]))


class _Job(NamedTuple):
    screen: TileScreen
    setting: str  # its digest
    around: Surroundings
    key: str


def _last_results(folder: Folder) -> dict[str, str]:
    with suppress(ValueError, KeyError, TypeError):  # without it, every month is judged
        content = json.loads(folder.read_if_present(_LAST) or b"{}")
        if content["format_version"] == FORMAT_VERSION:
            return dict(content["results"])
    return {}


class Screening(Filter):
    name = "screening"

    def applies(self, config: Config) -> bool:
        return config.source.qc == "temperature"

    def reach(self, config: Config) -> dict[str, int]:
        return {PROFILES: REACH}

    def select(self, inputs: Inputs, runner: Runner) -> Inputs:
        config, ingested, layers = inputs.config, inputs.ingested, inputs.config.domain.layers
        folder = Folder(config.output) / "work/screened"
        present, stored = set(folder.children()), _last_results(folder)
        last = {setting: key for setting, key in stored.items() if f"{key}.npz" in present}
        profiles = ProfileTiles(ingested.tiles, settings.months_of(config), len(layers))
        downwards = sorted(range(len(layers)), key=lambda column: layers[column][::-1])

        jobs = []
        for number, tile in ingested.tiles.items():
            if not (needed := Box.from_tile(number).cut(inputs.footprint[self.name])).any():
                continue
            box = Box.from_tile(number).grow(REACH)
            terrains = [at_depth(inputs.footprint.terrains[column].cut(box)) for column in downwards]
            screen, around = (
                TileScreen(number, needed, terrains, downwards),
                Surroundings.of(number, tile, profiles),
            )
            setting = digest(RULES, screen)
            jobs.append(_Job(screen, setting, around, digest(setting, around.months, around.fingerprints)))

        def ref(key: str) -> Ref:
            return Ref(f"{folder.url}/{key}.npz", key)

        def compute(chosen: list[_Job]) -> dict[str, Arrays]:
            tasks = {}
            for job in chosen:
                earlier = ref(last[job.setting]).url if job.setting in last else None
                tasks[job.key] = task(job.screen.run, folder, job.around, earlier, ref(job.key))
            return dict(zip(tasks, runner(self.name, list(tasks.values())) if tasks else (), strict=True))

        accounts = compute([job for job in jobs if f"{job.key}.npz" not in present])
        unchanged = [job.key for job in jobs if job.key not in accounts]
        accounts |= zip(unchanged, load_all(map(ref, unchanged)), strict=True)
        last |= {job.setting: job.key for job in jobs}
        if last != stored:
            folder.write(_LAST, json.dumps({"format_version": FORMAT_VERSION, "results": last}).encode())
        results = [accounts[job.key] for job in jobs]
        tiles = {
            job.screen.number: Tile.from_json(folder, content)
            for job, result in zip(jobs, results, strict=True)
            if (content := json.loads(result["tile"].item()))
        }
        files = {number: f"{tile.digest}.npz" for number, tile in tiles.items()}
        lost = set(files.values()) - set(folder.children())
        compute([job for job in jobs if files.get(job.screen.number) in lost])
        sweep_generations(folder, {*(f"{job.key}.npz" for job in jobs), *files.values()}, GENERATIONS)

        removed = _removed(results, len(layers))
        untested = sum(int(result["untested"]) for result in results)
        log.info(
            "Screening: %s removed; %s kept untested, for want of other floats nearby.",
            *(f"{count:,}" for count in (len(removed["uid"]), untested)),
        )
        ingested = replace(_recounted(ingested, removed, untested), tiles=tiles)
        return replace(inputs, ingested=ingested, findings={**inputs.findings, self.name: removed})

    def groups(self, planner: Planner) -> dict[str, Group]:
        return {"screened": ScreenedGroup(planner.layout, planner.findings[self.name])}

    def cost(self, survey: Survey) -> Cost:
        rng, count = np.random.default_rng(0), 1000
        lon, lat = rng.uniform(0, HALF_WIDTH, (2, count))
        record = Record(
            np.arange(count) % 30, np.linspace(0, 360, count), lon, lat, rng.normal(size=(count, 1))
        )
        sea = np.ones((2 * HALF_WIDTH + 1,) * 2, bool)
        seconds = timing.seconds(lambda: screening.screen(record, np.arange(count), lambda *_: sea))
        cells = survey.footprint[self.name] & (survey.total > 0)
        scored = (
            2 * survey.total[cells].sum()
        )  # with the tracks that reach into a tile, and the work of sorting them
        return Cost(count_tiles(cells) * (survey.layer == 0), seconds / count * scored, reads=25)


def _removed(results: list[Arrays], layers: int) -> Arrays:
    kinds = {"float_id": "U1", "cycle": "i4", "uid": "u8", "layer": "i8", "reason": "i2"}
    none = {name: np.empty(0, kinds.get(name, "f8")) for name in (*_LISTED, "layer", "reason", "score")}
    none["ohc"] = np.empty((0, layers))
    removed = {name: np.concatenate([part[name] for part in (none, *results)]) for name in none}
    return take(removed, np.lexsort((removed["uid"], removed["day"])))


def _recounted(ingested: Ingested, removed: Arrays, untested: int) -> Ingested:
    def moved(counts: dict[str, int], count: int) -> dict[str, int]:
        return counts | {"good": counts["good"] - count, "screened": count}

    total, by_layer = len(removed["uid"]), np.isfinite(removed["ohc"]).sum(axis=0).tolist()
    layers = zip(ingested.layer_verdicts.items(), by_layer, strict=True)
    counts = {"profiles_screened_out": total, "profiles_untested": untested}
    return replace(
        ingested,
        verdicts=moved(ingested.verdicts, total),
        layer_verdicts={label: moved(verdicts, count) for (label, verdicts), count in layers},
        counts=ingested.counts | counts | {"profiles_used": ingested.counts["profiles_used"] - total},
    )


@dataclass(frozen=True)
class ScreenedGroup:
    layout: Layout
    removed: Arrays

    def dataset(self) -> xr.Dataset:
        rows, region = self.removed, self.layout.region
        lon = region.lon.mean() + grid.wrap(rows["lon"] - region.lon.mean())
        labels, reasons = np.array(list(self.layout.layers), object), np.array(REASONS, object)
        variables = {
            "float_id": (rows["float_id"].astype(object), {"long_name": "float identifier"}),
            "cycle": (rows["cycle"], {"long_name": "cycle number; -1 where unknown"}),
            "lon": (lon, {"units": "degrees_east"}),
            "lat": (rows["lat"], {"units": "degrees_north"}),
            "layer_name": (labels[rows["layer"]], {"long_name": "the layer that departs most"}),
            "score": (
                rows["score"].astype(np.float32),
                {"long_name": "departure from the prediction, over its spread", "units": "1"},
            ),
            "reason": (reasons[rows["reason"]], {"long_name": '"wild" profile, or float with an "offset"'}),
        }
        return xr.Dataset(
            {name: ("profile", *content) for name, content in variables.items()}
            | {"time": time_variable("profile", rows["day"])},
            attrs={
                "comment": "Profiles in the region and its halo that the screen removed from every layer."
            },
        )
