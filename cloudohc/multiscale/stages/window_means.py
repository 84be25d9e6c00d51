"""The mean field of the window around each corner, for the data and for every member."""

from dataclasses import dataclass

import numpy as np

from cloudohc.config import Config
from cloudohc.files.digests import keyed_unless
from cloudohc.grid import COLS, TILE, Array, Box
from cloudohc.multiscale import timings
from cloudohc.multiscale.core.mean import CORNERS, WindowMean, solve_mean, window_terms
from cloudohc.multiscale.core.priors import Model
from cloudohc.multiscale.core.waves import CORNER, TERM
from cloudohc.multiscale.layout import (
    MultiscaleStage,
    model_of,
    sample_of,
    surveyed_model,
    surveyed_windows,
    windows_of,
)
from cloudohc.multiscale.seen import FittedView
from cloudohc.multiscale.stages.anomalies import SimulatedAnomalies
from cloudohc.multiscale.stages.components import Components, batch_of
from cloudohc.multiscale.stages.fits import WindowFits, basin_of, fit_of
from cloudohc.multiscale.stages.satellites import climatologies_in
from cloudohc.multiscale.tile import Batch
from cloudohc.numerics import noise
from cloudohc.numerics.grouping import split
from cloudohc.numerics.noise import BATCH
from cloudohc.stages.batches import batches_of
from cloudohc.stages.footprint import PROFILES
from cloudohc.stages.observations import Observations
from cloudohc.stages.planner import Planner
from cloudohc.stages.stage import Cost, Lifetime
from cloudohc.stages.survey import Survey
from cloudohc.stages.tiles import Mosaic, Tiles
from cloudohc.store.work import Arrays, Ref


@dataclass(frozen=True)
class WindowMeanJob:
    box: Box
    profiles: Tiles
    fit: Ref
    components: Tiles
    anomalies: Tiles
    model: Model
    batch: Batch
    layers: int
    climatologies: Tiles | None = keyed_unless(None)
    years: float = keyed_unless(0)

    def compute(self) -> Arrays:
        """A `WindowMean`'s fields for each fitted basin, and the fit's `basin` and `count`."""
        fit, layer = self.fit.load(), self.batch.layer
        profiles = Observations.read(self.profiles, layer, self.box).thinned(self.model.priors.copy_slots)
        basins = basin_of(fit, self.box, profiles)
        profiles, basins = profiles[basins >= 0], basins[basins >= 0]
        members = self._members(profiles.uid)
        seen = FittedView(self.climatologies, self.model.bands).seen(profiles.uid)
        mixing = Mosaic(self.components).over("mixing", self.box, np.zeros((self.layers, self.layers)))
        found = {"basin": fit["basin"], "count": fit["count"]}
        for index in split(basins):
            basin = int(basins[index[0]])
            shares = mixing[fit["basin"] == basin][:, layer, : layer + 1].mean(axis=0)
            own, truths = members if index.size == len(members) else members[index], self.batch.truths
            own[:, :truths] -= (levels := own[:, :truths].mean(axis=0, dtype=float).astype(np.float32))
            mean = solve_mean(
                sample_of(profiles[index], self.box, self.model, seen[index]),
                self.model,
                fit_of(fit, basin),
                own,
                *self._noise(shares / np.linalg.norm(shares)),
                self.years,
            )
            mean.fields[0, ..., 1 : 1 + truths] += levels
            found |= {f"{name}_{basin}": np.asarray(value) for name, value in vars(mean).items()}
        return found

    def _members(self, uid: Array) -> Array:
        members, filled = np.empty((uid.size, BATCH), np.float32), 0
        for ref in self.anomalies.values():
            tile = ref.load()
            _, ours, theirs = np.intersect1d(uid, tile["uid"], assume_unique=True, return_indices=True)
            members[ours], filled = tile["values"][theirs], filled + ours.size
        if filled != uid.size:
            raise AssertionError("a profile in a window was not simulated: the footprint is too small")
        return members

    def _noise(self, shares: Array) -> tuple[Array, Array]:
        """What the members' true mean fields are made of. A corner of a cell has the same in every window."""
        box, fields = self.box, np.arange(1 + self.model.waves)
        rows, cols = box.row + np.arange(box.height + 1), (box.col + np.arange(box.width + 1)) % COLS
        corners = noise.stream_keys(CORNER, fields[:, None, None], rows[:, None], cols).ravel()
        places, weights = _term_places(box, self.model.priors.term_reach)
        terms = noise.stream_keys(TERM, np.arange(window_terms(self.model))[:, None], *places).ravel()
        on_corners, on_terms = (
            self.batch.noise(keys, np.tile(shares, (keys.size, 1))) for keys in (corners, terms)
        )
        on_corners[:, : self.batch.truths] = on_terms[:, : self.batch.truths] = 0
        return on_corners.reshape(fields.size, CORNERS, BATCH), weights @ on_terms.reshape(
            -1, weights.size, BATCH
        )


def _term_places(window: Box, reach: float) -> tuple[Array, Array]:
    """The labels [axis, place] of the noise that a window's true terms are smoothed from, and its weights.

    Windows that overlap must have nearly the same terms. But a whole globe must not, or its mean would keep
    all the error that the priors make in one window.
    """
    if not reach:
        return np.empty((0, 1), int), np.ones(1, np.float32)
    middle, spacing = np.array([[window.row], [window.col]]) + TILE, 2 * TILE
    places = (middle // spacing + np.indices((4, 4)).reshape(2, -1) - 1) * spacing
    weights = np.exp(-((places - middle) ** 2).sum(axis=0) / (2 * reach**2))
    return places % COLS, (weights / np.linalg.norm(weights)).astype(np.float32)


def mean_of(stored: Arrays, basin: int) -> WindowMean:
    return WindowMean(stored[f"fields_{basin}"], stored[f"shared_{basin}"], float(stored[f"level_{basin}"]))


class WindowMeans(MultiscaleStage):
    name = "window means"
    heading = "mean field"
    lifetime = Lifetime.TEMPORARY

    def reach(self, config: Config) -> dict[str, int]:
        return {WindowFits.name: 0} | dict.fromkeys(
            (SimulatedAnomalies.name, Components.name, PROFILES), TILE
        )

    def add_tasks(self, planner: Planner) -> None:
        model = planner.model
        years = len(planner.layout.months) / 12 if model_of(planner).priors.free_trend else 0
        for layer in range(len(planner.layers)):
            for corner, window in windows_of(planner, self.name, layer):
                for batch in batches_of(planner.config):
                    job = WindowMeanJob(
                        box=window,
                        profiles=planner.profiles.near(window),
                        fit=model.of(WindowFits.name, layer)[corner],
                        components=model.near(Components.name, window),
                        anomalies=model.near(SimulatedAnomalies.name, window, layer, batch),
                        model=model_of(planner),
                        batch=batch_of(planner, layer, batch),
                        layers=len(planner.layers),
                        climatologies=climatologies_in(planner, window),
                        years=years,
                    )
                    planner.add(
                        self.name, job, layer, corner, batch, 2000 + planner.profiles.count(window, layer)
                    )

    def cost(self, survey: Survey) -> Cost:
        profiles, batches = surveyed_windows(survey, self.name), len(batches_of(survey.config))
        model = surveyed_model(survey)
        return Cost(
            batches * profiles.size,
            batches * timings.mean_seconds(model, profiles).sum(),
            work_bytes=batches * profiles.size * (1 + model.waves) * CORNERS * BATCH * 4,
            worker_bytes=2.5 * profiles.max(initial=0) * BATCH * 4,
            reads=15,
        )
