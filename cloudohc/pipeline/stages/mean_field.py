"""The mean field, by least squares in each cell's window, and the profiles' residuals from it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from cloudohc.config import Config
from cloudohc.domain.masks import Reason, Terrain
from cloudohc.engine import timing
from cloudohc.engine.runner import counted
from cloudohc.errors import CloudOHCError
from cloudohc.grid import Array, Box
from cloudohc.model.kernels import FAMILIES
from cloudohc.model.mean import MeanModel, design_matrix, regress
from cloudohc.pipeline import settings
from cloudohc.pipeline.footprint import PROFILES
from cloudohc.pipeline.observations import Observations
from cloudohc.pipeline.planner import Planner
from cloudohc.pipeline.profile_group import ProfileGroup
from cloudohc.pipeline.settings import MappedLayer
from cloudohc.pipeline.stage import Cost, Group, Stage
from cloudohc.pipeline.stages.coverage import Coverage, covered_profiles, finding_a_window
from cloudohc.pipeline.survey import Survey, count_tiles
from cloudohc.pipeline.tiles import Mosaic, Tiles, cells_of, near
from cloudohc.store.layout import Layout
from cloudohc.store.work import Arrays

log = logging.getLogger(__name__)

_NO_MEAN = np.int8(Reason.TOO_FEW_PROFILES)


@dataclass(frozen=True)
class Regression:
    """The inputs of every job that sets up the mean field's regression in the cells of a tile."""

    box: Box
    needed: Array
    terrain: Terrain
    layer: int
    profiles: Tiles
    coverage: Tiles
    model: MeanModel
    half_width: int

    @classmethod
    def of(cls, planner: Planner, box: Box, needed: Array, layer: int, half_width: int, **more: Any) -> Self:
        halo = box.grow(half_width)
        return cls(
            box=box,
            needed=needed,
            terrain=planner.terrain(layer, halo),
            layer=layer,
            profiles=planner.profiles.near(halo),
            coverage=planner.model.near(Coverage.name, halo, layer),
            model=planner.model.mean_model,
            half_width=half_width,
            **more,
        )

    def designs(
        self, profiles: Observations, coverage: Mosaic
    ) -> Iterator[tuple[tuple[int, int], Array, Array]]:
        """Each needed cell (i, j) that has enough data, the indices of its window's profiles, and their design."""
        basis, windows = self.model.time_basis(profiles.day), profiles.windows(self.terrain, self.half_width)
        for i, j, row, col in cells_of(self.box, self.needed & coverage.over("enough", self.box, False)):
            window = windows.around(row, col)
            yield (i, j), window.index, design_matrix(basis[window.index], window.dx, window.dy)


@dataclass(frozen=True)
class MeanFieldJob(Regression):
    def compute(self) -> Arrays:
        box, coverage = self.box, Mosaic(self.coverage)
        profiles = covered_profiles(self.profiles, coverage, self.layer, self.terrain.box)
        coefficient = np.full((*box.shape, len(self.model.terms)), np.nan)
        count, reason = np.zeros(box.shape, np.int32), np.full(box.shape, _NO_MEAN)
        for cell, index, design in self.designs(profiles, coverage):
            count[cell] = index.size
            if (solved := regress(design, profiles.value[index])) is not None:
                coefficient[cell], reason[cell] = solved, Reason.INSIDE
            elif index.size:
                reason[cell] = Reason.SINGULAR_REGRESSION
        fewest = coverage.over("fewest", box, 0)
        return {"coefficient": coefficient, "count": count, "reason": reason, "fewest": fewest}


class MeanField(Stage):
    name = "mean field"
    models = FAMILIES

    def reach(self, config: Config) -> dict[str, int]:
        return dict.fromkeys((Coverage.name, PROFILES), config.mean.half_width)

    def add_tasks(self, planner: Planner) -> None:
        half = planner.config.mean.half_width
        for layer in range(len(planner.layers)):
            for number, box, needed in planner.tiles(self.name, layer, half):
                job = MeanFieldJob.of(planner, box, needed, layer, half)
                planner.add(self.name, job, layer, number, cost=planner.profiles.count(box, layer))
            require_profiles(planner, layer, planner.model.of(self.name, layer))

    def check(self, planner: Planner) -> None:
        for layer in range(len(planner.layers)):
            require_cells(planner, layer, planner.model.of(self.name, layer))

    def cost(self, survey: Survey) -> Cost:
        cells = survey.cells(self.name)
        return Cost(count_tiles(cells), regression_seconds(survey.config)(survey.in_mean_window[cells]).sum())

    def cell_fields(self, planner: Planner, layer: int, box: Box) -> "MaskReasons":
        return MaskReasons(box, planner.model.near(self.name, box, layer))

    def groups(self, planner: Planner) -> dict[str, Group]:
        layout = planner.layout
        means = [FittedMean.of(planner, layer, layout.region) for layer in planner.layers]
        return {
            "profiles": ProfileGroup(layout, planner.profiles.near(layout.region), means),
            "mean_field": CoefficientGroup(layout, planner.model.mean_model, [mean.tiles for mean in means]),
        }


def require_profiles(planner: Planner, layer: int, mean: Tiles) -> None:
    """Refuse a layer whose mean field has no task in the region."""
    if not near(mean, planner.layout.region):
        verdicts = ", ".join(
            f"{name} {count:,}" for name, count in planner.ingested.verdicts.items() if count
        )
        raise CloudOHCError(
            f"Layer {planner.layers[layer].label} has no cell: 0 good profiles that span it lie near the "
            f"region (verdicts: {verdicts}). Change domain.lon, domain.lat, domain.layers, domain.start, "
            "domain.end or the source."
        )


def require_cells(planner: Planner, layer: int, mean: Tiles) -> None:
    """Log how many of the region's cells have a mean field, by the tiles' "reason" and "fewest". Refuse none."""
    region, label = planner.layout.region, planner.layers[layer].label
    mosaic, ocean = Mosaic(near(mean, region)), planner.terrain(layer, region).deep
    counts = np.bincount(mosaic.over("reason", region, _NO_MEAN)[ocean], minlength=len(Reason))
    if not counts[Reason.INSIDE]:
        raise CloudOHCError(
            f"Layer {label} has no cell. Of the region's {ocean.sum()} ocean cells, "
            f"{counts[Reason.TOO_FEW_PROFILES]} have too few profiles (the best has "
            f"{mosaic.over('fewest', region, 0).max()} in its emptiest calendar month, and "
            f"{planner.config.mean.min_profiles_per_month} are asked for) and "
            f"{counts[Reason.SINGULAR_REGRESSION]} have a regression that cannot be solved. Lower "
            "mean.min_profiles_per_month or mean.harmonics, or raise mean.half_width, or lengthen the period."
        )
    log.info("Layer %s: %s", label, counted(counts[Reason.INSIDE], "cell"))


@dataclass(frozen=True)
class FittedMean:
    """One layer's mean field over `terrain.box`: what a job needs to work with residuals there."""

    layer: MappedLayer
    terrain: Terrain
    model: MeanModel
    tiles: Tiles

    @classmethod
    def of(cls, planner: Planner, layer: MappedLayer, box: Box) -> "FittedMean":
        tiles = planner.model.near(MeanField.name, box, layer.index)
        return cls(layer, planner.terrain(layer.index, box), planner.model.mean_model, tiles)

    def load(self, profiles: Tiles, months: range | None = None) -> "Residuals":
        """The residuals of the box's profiles, or of those whose nearest month is among `months`."""
        return self.subtract(Observations.read(profiles, self.layer.index, self.terrain.box, months))

    def subtract(self, profiles: Observations) -> "Residuals":
        """Of profiles in the box, those whose cells have a mean field, less that field at the cell's centre."""
        mean, model, box = Mosaic(self.tiles), self.model, self.terrain.box
        inside = mean.over("reason", box, _NO_MEAN) == Reason.INSIDE
        profiles = profiles.within(box, inside)
        coefficients = mean.at("coefficient", *profiles.cells, np.full(len(model.terms), np.nan))
        fitted = np.einsum("pt,pt->p", coefficients[:, : model.time_terms], model.time_basis(profiles.day))
        return Residuals(replace(profiles, value=profiles.value - fitted), mean, box, inside)

    def residuals(self, profiles: Observations) -> Observations:
        return self.subtract(profiles).profiles


@dataclass(frozen=True)
class Residuals:
    profiles: Observations
    mean: Mosaic
    box: Box
    inside: Array  # the domain over `box`

    def is_inside(self, row: int, col: int) -> bool:
        return bool(self.inside[row - self.box.row, col - self.box.col])

    def inside_around(self, row: int, col: int, half_width: int) -> Array:
        i, j = row - self.box.row, col - self.box.col
        return self.inside[i - half_width : i + half_width + 1, j - half_width : j + half_width + 1]


def regression_seconds(config: Config, members: int = 0) -> timing.Curve:
    """For one cell, by the profiles in its window; with `members`, for so many simulated values of each."""
    return timing.curve(partial(_regressing, settings.mean_model(config), members), 1, (30, 1000, 8000))


def _regressing(model: MeanModel, members: int, count: int) -> timing.Action:
    rng, window = np.random.default_rng(0), finding_a_window(count)
    dx, dy, day = rng.uniform([-5, -5, 0], [5, 5, 5000], (count, 3)).T
    basis, table = model.time_basis(day), rng.random((count, members), np.float32)

    def cell() -> None:
        window()
        design = design_matrix(basis.copy(), dx, dy)
        regress(design, dx)
        if members:
            design[:, : model.time_terms].T.astype(np.float32) @ table.copy()

    return cell


@dataclass(frozen=True)
class MaskReasons:
    box: Box
    mean: Tiles

    def compute(self) -> Arrays:
        return {"mask_reason": Mosaic(self.mean).over("reason", self.box, _NO_MEAN)}


@dataclass(frozen=True)
class CoefficientGroup:
    layout: Layout
    model: MeanModel
    layers: list[Tiles]

    def dataset(self) -> xr.Dataset:
        region, terms, mosaics = self.layout.region, self.model.terms, list(map(Mosaic, self.layers))
        coefficient = np.array([m.over("coefficient", region, np.full(len(terms), np.nan)) for m in mosaics])
        count = [mosaic.over("count", region, np.int32(0)) for mosaic in mosaics]
        comment = (
            f"{self.layout.quantity.units} per unit of the term. sinK and cosK are of 2 pi K day / 365.2425, with "
            "days since 2000-01-01; year is (day - middle_day) / 365.2425; lon and lat are degrees from the "
            "cell's centre."
        )
        variables = {
            "coefficient": (
                ("layer", "term", "lat", "lon"),
                np.moveaxis(coefficient, 3, 1),
                {"comment": comment},
            ),
            "n_profiles": (
                ("layer", "lat", "lon"),
                count,
                {"long_name": "profiles in the mean field's window"},
            ),
        }
        coords = {**self.layout.cell_coords(), "term": np.array(terms, object)}
        return xr.Dataset(variables, coords, {"middle_day": self.model.middle})
