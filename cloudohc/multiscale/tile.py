"""The fitted model of one tile and layer, as jobs read it: its covariance, its mean field and its members."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cloudohc import grid
from cloudohc.files.digests import keyed_unless
from cloudohc.grid import Array
from cloudohc.multiscale.core import waves
from cloudohc.multiscale.core.components import VARIANCES
from cloudohc.multiscale.core.loops import loops
from cloudohc.multiscale.core.mean import basis_at
from cloudohc.multiscale.core.priors import Model, Priors
from cloudohc.multiscale.layout import cell_in_tile, float_keys
from cloudohc.multiscale.seen import TileView, Year
from cloudohc.numerics import noise
from cloudohc.stages.observations import Observations
from cloudohc.store.work import Ref, remembering

_load = remembering(3)  # a tile's components, mean field and its errors, which serve all years


@dataclass(frozen=True)
class Batch:
    """The random numbers of one batch of members of one layer."""

    seed: int
    number: int
    labels: tuple[int, ...]  # of the noise of the layers up to this one
    truths: int = keyed_unless(0)  # the first so many are `Truths`, in which nothing is simulated
    measured: Ref | None = keyed_unless(None)  # what those give at one tile's profiles

    @property
    def layer(self) -> int:
        return len(self.labels) - 1

    def noise(self, keys: Array, mixing: Array) -> Array:
        return waves.mixed_noise(self.seed, self.number, list(self.labels), keys, mixing)


class TileCovariance:
    """The parameters [cell, transient component, 6] of a tile's cells, and draws from them."""

    def __init__(self, components: Ref, batch: Batch, priors: Priors) -> None:
        stored, layer, self._batch, self.priors = _load(components), batch.layer, batch, priors
        tables = stored["tables"][:, :, layer, priors.transient]
        self.tables = tables.reshape(-1, *tables.shape[2:])
        self.fitted = np.isfinite(self.tables[:, 0, 0])
        self._scales = waves.scales_of(priors)
        self._mixings = [
            stored[s.mixing][:, :, layer, : layer + 1].reshape(-1, layer + 1) for s in self._scales
        ]
        self.mixing = self._mixings[0]
        shares = stored["shares"][:, :, layer] if "shares" in stored else np.empty(0)
        self.shares = shares.reshape(len(self.tables), -1)

    def tables_at(self, cell: Array, seen: Array) -> Array:
        """Of points in these cells, which have the unseen components as far as they lack a regressor."""
        tables = self.tables[cell]
        tables[:, self.priors.unseen, VARIANCES] *= self._lacking(cell, seen)[:, None, None]
        return tables

    def _lacking(self, cell: Array, seen: Array) -> Array:
        return (np.isnan(seen) * self.shares[cell]).sum(axis=1)

    def covered(self, profiles: Observations) -> Observations:
        """Those of the tile's profiles whose cells have a model."""
        return profiles[self.fitted[cell_in_tile(*profiles.cells)]]

    def at_profiles(self, profiles: Observations, seen: Array) -> Array:
        """[profile, member]: simulated anomalies, with each float's own and the nugget."""
        batch, cell = self._batch, cell_in_tile(*profiles.cells)
        track, nugget = (
            spread[:, None] * self.mixing[cell]
            for spread in waves.noise_spreads(self.tables[cell], self.priors)
        )
        values = self._field(np.array([profiles.lon, profiles.lat, profiles.day]), cell, seen)
        floats = float_keys(profiles.float_id)
        values += waves.simulate_tracks(
            batch.seed, batch.number, list(batch.labels), floats, profiles.day, track, self.priors.track_days
        )
        values += batch.noise(noise.stream_keys(noise.PROFILE, profiles.uid), nugget)
        if batch.measured is not None:
            measured = batch.measured.load()
            values[:, : batch.truths] = measured["values"][
                batch.layer, measured["uid"].searchsorted(profiles.uid)
            ]
        return values

    def at_cells(self, rows: Array, cols: Array, months: Array, seen: Array) -> Array:
        """What a new float would find at cells' centres: its own anomaly is one more nugget."""
        cell = cell_in_tile(rows, cols)
        values = self._field(np.array([grid.LON[cols], grid.LAT[rows], grid.mapping_day(months)]), cell, seen)
        spread = np.hypot(*waves.noise_spreads(self.tables[cell], self.priors))[:, None]
        values += self._batch.noise(
            noise.stream_keys(noise.LATTICE, rows, cols, months), spread * self.mixing[cell]
        )
        values[:, : self._batch.truths] = 0
        return values

    def _field(self, positions: Array, cell: Array, seen: Array) -> Array:
        values = self._waves(positions, cell, self.priors.always, list(self._batch.labels), self._mixings)
        lacking = self._lacking(cell, seen).astype(np.float32)
        if (some := np.flatnonzero(lacking)).size:
            alone = [np.ones((len(self.tables), 1))] * len(self._scales)
            unseen = self._waves(positions[:, some], cell[some], self.priors.unseen, [waves.UNSEEN], alone)
            values[some] += np.sqrt(lacking[some, None]) * unseen
        return values

    def _waves(
        self, positions: Array, cell: Array, rows: slice, labels: list[int], mixings: list[Array]
    ) -> Array:
        batch, (used, index) = self._batch, np.unique(cell, return_inverse=True)
        where, tables = (batch.seed, batch.number, labels, positions, index), self.tables[used, rows]
        values, *others = (
            waves.simulate_field(*where, tables[:, scale.rows[rows]], mixing[used], scale.waves)
            for scale, mixing in zip(self._scales, mixings, strict=True)
        )
        return sum(others, values)


@dataclass(frozen=True)
class TileModel:
    """References to all that is kept of one tile, for one layer and batch of members."""

    batch: Batch
    mean_model: Model
    components: Ref
    mean: Ref
    member_means: Ref
    climatology: Ref | None = keyed_unless(None)

    def load(self, year: Year) -> "LoadedTile":
        return LoadedTile(self, year)


class Places(NamedTuple):
    """Points of a tile, and what the satellites saw there."""

    lon: Array
    lat: Array
    day: Array
    seen: Array


class LoadedTile:
    """Here the mean field includes the satellites' term: it is all that is known before the kriging."""

    def __init__(self, model: TileModel, year: Year) -> None:
        self._model, self._mean = model, _load(model.mean)
        self._view = TileView(model.mean_model, model.climatology, year)
        self.covariance = TileCovariance(model.components, model.batch, model.mean_model.priors)
        self.domain = np.isfinite(self._mean["coefficient"][..., 0])

    @cached_property
    def _member_means(self) -> Array:
        return np.ascontiguousarray(_load(self._model.member_means)["coefficient"], np.float32)

    def places(self, lon: Array, lat: Array, day: Array) -> Places:
        return Places(lon, lat, day, self._view.at(lon, lat, day))

    def places_of(self, profiles: Observations) -> Places:
        return self.places(profiles.lon, profiles.lat, profiles.day)

    def centres(self, rows: Array, cols: Array, months: Array) -> Places:
        return self.places(grid.LON[cols], grid.LAT[rows], grid.mapping_day(months))

    def mean_at(self, places: Places) -> Array:
        return mean_at(self._mean["terms"], self._model.mean_model, places)

    def satellite_terms(self, places: Places) -> Array:
        """[point, predictor]: what each adds to the anomaly; NaN where it saw nothing, or has no weight."""
        model, (rows, cols) = self._model.mean_model, grid.cell_of(places.lon, places.lat)
        terms = self._mean["terms"][rows % grid.TILE, cols % grid.TILE]
        weights = terms[:, terms.shape[1] - model.bands :][:, ~model.lasting]
        products = np.where(weights == 0, np.nan, weights * places.seen[:, ~model.lasting])
        products = products.reshape(rows.size, len(model.predictors), 2)
        return np.where(np.isnan(products).all(axis=2), np.nan, np.nansum(products, axis=2))

    def residuals(self, profiles: Observations, places: Places) -> Array:
        """[profile, data + member]: the values and the simulated ones, each less its own mean field."""
        members = self._less_means(self.covariance.at_profiles(profiles, places.seen), places)
        return np.column_stack([(profiles.value - self.mean_at(places)).astype(np.float32), members])

    def cell_residuals(self, centres: Places) -> Array:
        """[cell and month, member]: each member's truth, less the mean field that was fitted to it."""
        cells, months = grid.cell_of(centres.lon, centres.lat), grid.nearest_month(centres.day)
        return self._less_means(self.covariance.at_cells(*cells, months, centres.seen), centres)

    def _less_means(self, values: Array, places: Places) -> Array:
        basis = basis_at(self._model.mean_model, *places).astype(np.float32, "C")
        cell, means = cell_in_tile(*grid.cell_of(places.lon, places.lat)), self._member_means
        loops.subtract_terms(basis, cell, np.argsort(cell), means.reshape(-1, *means.shape[2:]), values)
        return values


def mean_at(terms: Array, model: Model, places: Places) -> Array:
    """The mean field at points of a tile, from its coefficients [row, col, term]."""
    rows, cols = grid.cell_of(places.lon, places.lat)
    return np.einsum("pt,pt->p", terms[rows % grid.TILE, cols % grid.TILE], basis_at(model, *places))


def less_mean(profiles: Observations, terms: Array, model: Model, climatology: Ref | None) -> Observations:
    """Of the satellites' term, only what lasts is taken away."""
    where = profiles.lon, profiles.lat, profiles.day
    places = Places(*where, TileView(model, climatology).at(*where))
    return replace(profiles, value=profiles.value - mean_at(terms, model, places))
