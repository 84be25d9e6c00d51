"""Where the multiscale model computes: whole tiles, and windows of four tiles around each of their corners.

A corner is known by the number of the tile to its north-east.
"""

import hashlib
from collections.abc import Iterator
from functools import cache

import numpy as np

from cloudohc import grid
from cloudohc.config import Config
from cloudohc.errors import CloudOHCError
from cloudohc.grid import COLS, ROWS, TILE, Array, Box
from cloudohc.multiscale.core.priors import Model, Priors, priors_of
from cloudohc.multiscale.core.sample import Sample
from cloudohc.predictors import Gathered
from cloudohc.stages.observations import Observations
from cloudohc.stages.planner import Planner
from cloudohc.stages.settings import mean_model
from cloudohc.stages.stage import Stage
from cloudohc.stages.survey import Survey, touched
from cloudohc.stages.tiles import Tiles
from cloudohc.store.layout import MONTHS_PER_CHUNK

SATELLITES = "satellites"  # the stage that gathers their bands
_ACROSS = COLS // TILE


class MultiscaleStage(Stage):
    models = ("multiscale",)

    def cells(self, config: Config, wanted: Array, ocean: Array) -> Array:
        return touched(wanted).repeat(TILE, axis=0).repeat(TILE, axis=1)


def model_of(planner: Planner) -> Model:
    """With the priors that the planner's model was fitted with, or is to be."""
    return planner.once(_model_of)


def _model_of(planner: Planner) -> Model:
    fitted, forms = planner.model, {name: found.form for name, found in gathered(planner).items()}
    if not planner.is_refresh:
        fitted.priors = priors_of(planner.config.covariance.revision, bool(forms)).to_json()
        fitted.predictors = forms
    for name in forms | fitted.predictors:
        if (old := fitted.predictors.get(name, "absent")) != (new := forms.get(name, "absent")):
            raise CloudOHCError(
                f"A refresh keeps the fitted model, but predictors.{name} was {old} and is now {new}. "
                "Use refresh --refit, or run."
            )
    return Model(**vars(fitted.mean_model), priors=Priors.from_json(fitted.priors), predictors=tuple(forms))


def gathered(planner: Planner) -> dict[str, Gathered]:
    """The stored bands of each predictor."""
    return planner.once(_gathered)


def _gathered(planner: Planner) -> dict[str, Gathered]:
    return {name: planner.findings[SATELLITES][name] for name in planner.config.predictors.given}


def surveyed_model(survey: Survey) -> Model:
    config, predictors = survey.config, tuple(survey.config.predictors.given)
    priors = priors_of(config.covariance.revision, bool(predictors))
    return Model(**vars(mean_model(config)), priors=priors, predictors=predictors)


def around(corner: int, tiles: int = 1) -> Box:
    """The box that reaches so many tiles from a corner each way. With one, it is the corner's window."""
    tile = Box.from_tile(corner)
    return Box(tile.row, tile.col, 0, 0).grow(tiles * TILE)


def corners_of(tile: int) -> dict[int, tuple[int, int]]:
    """A tile's corners, each with how many tiles it lies north and east of the south-western one."""
    row, col = divmod(tile, _ACROSS)
    places = [(i, j) for i in (0, 1) for j in (0, 1) if row + i < ROWS // TILE]
    return {(row + i) * _ACROSS + (col + j) % _ACROSS: (i, j) for i, j in places}


def corners_for(mask: Array) -> list[int]:
    """Those of the tiles in which a global mask has a cell."""
    return sorted({corner for tile in np.flatnonzero(touched(mask)).tolist() for corner in corners_of(tile)})


def windows_of(planner: Planner, stage: str, layer: int) -> Iterator[tuple[int, Box]]:
    """The corners that a stage needs for this layer and that have profiles, with their windows."""
    for corner in corners_for(planner.footprint[stage] & planner.footprint.terrains[layer].deep):
        if planner.profiles.count(window := around(corner), layer):
            yield corner, window


def at_corners(results: Tiles, tile: int) -> Tiles:
    return {corner: results[corner] for corner in corners_of(tile) if corner in results}


def quarter(tile: int, corner: int) -> tuple[slice, slice]:
    """Where a tile lies in the window of one of its corners."""
    north, east = corners_of(tile)[corner]
    return slice((1 - north) * TILE, (2 - north) * TILE), slice((1 - east) * TILE, (2 - east) * TILE)


def blend_weights(tile: int, counts: dict[int, Array], priors: Priors) -> Array:
    """[corner, row, col]: bilinear, but less for a window with few profiles. They sum to 1, or are all 0.

    `counts` holds for each corner the profiles [row, col] of each cell's basin in its window.
    """
    ramp = (np.arange(TILE) + 0.5) / TILE
    weights = np.zeros((len(counts), TILE, TILE))
    for weight, (corner, count) in zip(weights, counts.items(), strict=True):
        count = count[quarter(tile, corner)]
        weight[:] = np.outer(*(ramp if far else 1 - ramp for far in corners_of(tile)[corner]))
        weight *= count / (count + priors.half_say)
    return weights / np.maximum(weights.sum(axis=0), 1e-300)


def middle_of(box: Box) -> tuple[float, float]:
    return box.col + box.width / 2 - 180, box.row + box.height / 2 - 90


def offsets(lon: Array, lat: Array, box: Box) -> tuple[Array, Array]:
    """Degrees east and north of a box's middle."""
    east, north = middle_of(box)
    return grid.wrap(lon - grid.wrap(east)), lat - north


def sample_of(profiles: Observations, box: Box, model: Model, seen: Array | None = None) -> Sample:
    positions = np.array([*offsets(profiles.lon, profiles.lat, box), profiles.day])
    floats = np.unique(profiles.float_id, return_inverse=True)[1]
    regressors = model.term_basis(profiles.lon, profiles.lat, profiles.day)
    return Sample(positions, profiles.value, floats, regressors, seen if model.predictors else None)


def cell_in_tile(rows: Array, cols: Array) -> Array:
    return rows % TILE * TILE + cols % TILE


def float_keys(float_id: Array) -> Array:
    """A number for each float that depends on its name alone."""
    names, index = np.unique(float_id, return_inverse=True)
    return np.array([_key(str(name)) for name in names.tolist()], np.int64)[index]


@cache
def _key(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:7])


def year_of(months: range, year: int) -> range:
    """The months of a record's year, whole even where the record is not. The first is year 0."""
    return range(months.start + year * MONTHS_PER_CHUNK, months.start + (year + 1) * MONTHS_PER_CHUNK)


def tile_counts(survey: Survey) -> Array:
    """The profiles of each tile, by its number."""
    return survey.everywhere.reshape(ROWS // TILE, TILE, _ACROSS, TILE).sum(axis=(1, 3)).ravel()


def surveyed_tiles(survey: Survey, stage: str) -> Array:
    """The profiles of each of a stage's tiles that has any."""
    counts = tile_counts(survey)[touched(survey.footprint[stage] & survey.deep).ravel()]
    return counts[counts > 0]


def surveyed_windows(survey: Survey, stage: str) -> Array:
    """The profiles of each of a stage's windows that has any."""
    by_tile, corners = tile_counts(survey), corners_for(survey.footprint[stage] & survey.deep)
    counts = np.array([by_tile[around(corner).tiles()].sum() for corner in corners])
    return counts[counts > 0]
