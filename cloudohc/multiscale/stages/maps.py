"""The maps and members of each tile and year, and then the blocks that are cut from them.

Tiles are fixed on the globe, so no number depends on the region or on `compute.block`.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from cloudohc.config import Config
from cloudohc.grid import TILE, Array, Box
from cloudohc.multiscale import timings
from cloudohc.multiscale.block import BlockJob, TilePart
from cloudohc.multiscale.core.kriging import REACH, SPAN
from cloudohc.multiscale.core.priors import priors_of
from cloudohc.multiscale.layout import MultiscaleStage, model_of, tile_counts
from cloudohc.multiscale.neighbourhood import Neighbourhood
from cloudohc.multiscale.stages.means import BlendedMean, tile_model
from cloudohc.multiscale.stages.residuals import Residuals, residual_tiles
from cloudohc.multiscale.stages.satellites import bands_of, month_digests
from cloudohc.multiscale.tile_map import TileMapJob
from cloudohc.numerics.noise import BATCH
from cloudohc.predictors import PREDICTORS
from cloudohc.stages.batches import batches_of
from cloudohc.stages.coverage import Coverage
from cloudohc.stages.mapping import LEAST_MEMBERS, MAPS
from cloudohc.stages.planner import Planner
from cloudohc.stages.settings import MappedLayer
from cloudohc.stages.stage import Cost, Count, Lifetime, Stage
from cloudohc.stages.survey import Survey, touched
from cloudohc.store.layout import MAP, MONTHS_PER_CHUNK, VALUE, Layout, Variable


def tile_parts(planner: Planner) -> dict[tuple[int, int], dict[int, TilePart]]:
    """By layer, year and tile."""
    parts: dict[tuple[int, int], dict[int, TilePart]] = defaultdict(dict)
    config, periods, blocks = planner.config, planner.layout.periods, _blocks_of_tiles(planner.layout)
    residuals, batches = planner.once(residual_tiles), batches_of(config)
    kept = [min(max(config.ensemble.members - batch * BATCH, LEAST_MEMBERS), BATCH) for batch in batches]
    for layer in range(len(planner.layers)):
        for number, box, _ in planner.tiles(TileMaps.name, layer, TILE):
            if number not in planner.model.of(BlendedMean.name, layer):
                continue
            terrain, cost = planner.terrain(layer, box.grow(TILE)), _cost(planner, layer, box)
            models = [tile_model(planner, layer, number, batch) for batch in batches]
            near, is_shared, is_column = (
                terrain.box.tiles(),
                len(blocks[number]) > 1,
                _is_column(blocks[number]),
            )
            for year, period in enumerate(periods):
                jobs, bands = [], bands_of(planner, number, year)
                for batch, model, members in zip(batches, models, kept, strict=True):
                    years = [residuals[layer, batch, year + lag] for lag in (-1, 0, 1)]
                    around = Neighbourhood(
                        tile=number,
                        first_month=period.start,
                        terrain=terrain,
                        model=model,
                        residuals=[tiles[n] for n in near for tiles in years if n in tiles],
                        max_profiles=config.covariance.max_profiles,
                        bands=bands,
                    )
                    jobs.append(TileMapJob(around, len(period), members))
                stored = [planner.graph.add(TileMaps.name, job, cost) for job in jobs if is_shared]
                parts[layer, year][number] = TilePart(jobs, stored, is_column)
    return parts


class TileMaps(MultiscaleStage):
    """Its tasks are only for tiles that several blocks share, since a tile's members are large to store."""

    name = "tile maps"
    heading = MAPS
    lifetime = Lifetime.PER_RELEASE

    def reach(self, config: Config) -> dict[str, int]:
        return {Residuals.name: TILE}

    def add_tasks(self, planner: Planner) -> None:
        planner.once(tile_parts)

    def cost(self, survey: Survey) -> Cost:
        config, layout, domain = survey.config, survey.layout, survey.cells(MAPS)
        numbers, batches = np.flatnonzero(touched(domain)), len(batches_of(config))
        by_tile = tile_counts(survey) / len(layout.months)
        cells = np.array([Box.from_tile(number).cut(domain).sum() for number in numbers.tolist()])
        near = np.array([by_tile[Box.from_tile(n).grow(TILE).tiles()].sum() for n in numbers.tolist()])
        least = priors_of(config.covariance.revision).singles
        singles = timings.singles(near, len(layout.months), config.covariance.max_profiles, least)
        seconds = timings.map_seconds(singles, cells).sum() * len(layout.months) / 12
        points = cells.sum() * len(layout.months)
        blocks = _blocks_of_tiles(layout)
        is_stored = np.array(
            [len(blocks[n]) > 1 and not (batches == 1 and _is_column(blocks[n])) for n in numbers.tolist()],
            bool,
        )
        return Cost(
            batches * int(is_stored.sum()) * len(layout.periods),
            batches * (seconds + points * timings.simulation_seconds(survey.layer + 1)),
            work_bytes=cells[is_stored].sum()
            * len(layout.months)
            * 4
            * (max(layout.members, LEAST_MEMBERS) + 10),
            worker_bytes=2 * 36 * near.max(initial=0) * BATCH * 4 + 8 * (singles.max(initial=0) + 600) ** 2,
            largest_window=int(singles.max(initial=0)),
            reads=10,
        )


def _blocks_of_tiles(layout: Layout) -> dict[int, list[Box]]:
    blocks = defaultdict(list)
    for box in layout.boxes:
        for number in box.tiles():
            blocks[number].append(box)
    return blocks


def _is_column(boxes: list[Box]) -> bool:
    return len({box.col for box in boxes}) == 1


def _cost(planner: Planner, layer: int, tile: Box) -> float:
    """The same for all years, which then follow each other on a worker and share what they read."""
    return 3000 + planner.profiles.count(tile, layer) * 19 / len(planner.layout.periods)


class GatheredMaps(Stage):
    name = MAPS
    models = MultiscaleStage.models
    lifetime = Lifetime.PER_RELEASE
    counts = {
        "n_capped_windows": Count(
            "cells and months for which near profiles were averaged, to keep to covariance.max_profiles",
            "of the cells and months had near profiles averaged, to keep to covariance.max_profiles",
        ),
        "n_near_copies": Count(
            "profiles in the mapped cells that were left out as near copies of another",
            "of the profiles were left out, since their float has another in the same cell within five days",
        ),
        "n_unobserved": Count(
            "cells and months with no profile near",
            "of the cells and months have no profile near, and are marked `unobserved`. Error bars that cover "
            "many of them may be too narrow",
        ),
    }

    def reach(self, config: Config) -> dict[str, int]:
        return {TileMaps.name: 0, Coverage.name: 0}

    def add_tasks(self, planner: Planner) -> None:
        priors = model_of(planner).priors
        counted = {"n_near_copies": priors.copy_slots, "n_unobserved": priors.unobserved}
        added = (*filter(counted.get, counted), *self.variables(planner.config))
        for layer, box in product(planner.layers, planner.layout.boxes):
            self._add_years(planner, layer, box, added)

    def _add_years(self, planner: Planner, layer: MappedLayer, box: Box, added: tuple[str, ...]) -> None:
        layout, parts = planner.layout, planner.once(tile_parts)
        first = parts[layer.index, 0]
        numbers = [number for number in box.tiles() if number in first]
        arounds = [job.around for number in numbers for job in first[number].jobs]
        key = planner.graph.digest(
            box, [replace(one, first_month=0, residuals=[], bands=()) for one in arounds]
        )
        costs = (_cost(planner, layer.index, Box.from_tile(number)) for number in numbers)
        cost, fingerprints = 500 + sum(costs) / max(len(box.tiles()), 1), _fingerprints(planner, numbers)
        for year, period in enumerate(layout.periods):
            tiles = {number: parts[layer.index, year][number] for number in numbers}
            job = BlockJob(box, (period.start, period.stop), layout.members, tiles, added)
            planner.add_block(job, layer, box, period, cost, key, fingerprints[year, : len(period)])

    def cost(self, survey: Survey) -> Cost:
        layout, points = survey.layout, survey.cells(self.name).sum() * len(survey.layout.months)
        return Cost(
            len(layout.periods) * len(layout.boxes),
            points * layout.members * timings.storing_seconds(),
            work_bytes=100 * points,
            worker_bytes=float(np.prod(layout.boxes[0].shape)) * 12 * min(layout.members, BATCH) * 24,
            reads=3,
        )

    def variables(self, config: Config) -> dict[str, Variable]:
        flags = {
            f"has_{name}": Variable(
                MAP, "int8", "1", f"1 where the map uses {PREDICTORS[name].long_name}, else 0"
            )
            for name in config.predictors.given
        }
        term = Variable(MAP, "float32", VALUE, "the part of the anomaly of {quantity} that satellites give")
        variables = flags and {"ohc_satellite": term, **flags}
        if reach := priors_of(config.covariance.revision).unobserved:
            meaning = "1 where no profile is within {}° of latitude, {}° of longitude and {} months, else 0"
            variables["unobserved"] = Variable(MAP, "int8", "1", meaning.format(*reach))
        return variables

    def attributes(self, planner: Planner) -> dict[str, Any]:
        return {
            "summary": f"Monthly one-degree maps of {planner.layout.quantity.long_name} by multiscale Gaussian-process "
            "regression. Uncertainties: oceans simulated from the same model and put through the same mean field and "
            "kriging, with correlated layers."
        }


def _fingerprints(planner: Planner, tiles: list[int]) -> Array:
    """[year, month]: a number that changes with any profile or satellite map that its span's factorisations take."""
    none = np.zeros((len(planner.layout.periods), MONTHS_PER_CHUNK // SPAN), np.uint64)
    return sum((planner.once(_of_spans, number) for number in tiles), none).repeat(SPAN, axis=1)


def _of_spans(planner: Planner, tile: int) -> Array:
    start, years, view = (
        planner.layout.months.start,
        len(planner.layout.periods),
        Box.from_tile(tile).grow(TILE),
    )
    months = range(start, start + years * MONTHS_PER_CHUNK)
    sums = planner.profiles.fingerprints(view, months, SPAN + 2 * REACH)[SPAN // 2 :: SPAN]
    if planner.model.predictors:
        monthly = planner.once(month_digests)[view.tiles()].sum(axis=0)
        starts = range(0, len(months), SPAN)
        sums += np.array([monthly[max(first - REACH, 0) : first + SPAN + REACH].sum() for first in starts])
    return sums.reshape(years, -1)
