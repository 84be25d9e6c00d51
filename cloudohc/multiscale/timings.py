"""CPU seconds of the multiscale model's steps on this machine, measured on small synthetic cases."""

from functools import cache, partial

import numpy as np

from cloudohc.engine import timing
from cloudohc.files.objects import scratch_folder
from cloudohc.grid import MONTH, TILE, Array
from cloudohc.multiscale.core import fit, kriging, mean, waves
from cloudohc.multiscale.core.likelihood import Likelihood, prior_table
from cloudohc.multiscale.core.priors import FIRST, Model, priors_of
from cloudohc.multiscale.core.sample import HALF_WIDTH, SIDE, Sample, design
from cloudohc.numerics.noise import BATCH
from cloudohc.store.layout import MEMBERS_PER_CHUNK
from cloudohc.store.shards import encode_shard
from cloudohc.store.work import Ref

_EVALUATIONS, _BASIN_EVALUATIONS = 6, 4  # of the likelihood, in a typical fit
_BASIN_SHARE = 0.6  # its blocks have fewer components
_TILES_IN_VIEW = 30
_PLAIN = Model(0, 0, 0)
_TABLE = prior_table(FIRST.components)[0]


def _sample(
    count: int, half_width: float = HALF_WIDTH, months: tuple[float, float] = (0, 60), model: Model = _PLAIN
) -> Sample:
    rng = np.random.default_rng(0)
    positions = np.array(
        [*rng.uniform(-half_width, half_width, (2, count)), np.sort(rng.uniform(*months, count)) * MONTH]
    )
    return Sample(
        positions,
        rng.standard_normal(count),
        rng.integers(count // 12 + 1, size=count),
        rng.random((count, len(model.regressors))),
        rng.random((count, model.bands)) if model.predictors else None,
    )


@cache
def _evaluation(model: Model) -> timing.Curve:
    def evaluating(count: int) -> timing.Action:
        sample, components = _sample(count, model=model), model.priors.components
        block = fit.block_of(sample, np.ones((SIDE, SIDE)), model)
        likelihood = Likelihood(components, [block], [sample.values], [design(sample, model)])
        return partial(likelihood.evaluate, *prior_table(components))

    return timing.curve(evaluating, 3, (10, 150, model.priors.fit_block, model.priors.whole_fit))


def fit_seconds(model: Model, profiles: Array, months: int) -> Array:
    """For windows of so many profiles, in a record of so many months."""
    priors = model.priors
    blocks = np.where(profiles <= priors.whole_fit, 1, np.ceil(profiles / priors.fit_block))
    chosen = np.where(blocks == 1, 1, 2 * np.minimum(blocks, priors.fit_blocks))
    wide = np.ceil(_TILES_IN_VIEW * months / priors.fit_block)
    basin = min(wide, priors.basin_blocks) * _evaluation(model)(np.array(_TILES_IN_VIEW * months / wide))
    return (
        _EVALUATIONS * chosen * _evaluation(model)(profiles / blocks)
        + _BASIN_EVALUATIONS * _BASIN_SHARE * basin
    )


def mean_seconds(model: Model, profiles: Array) -> Array:
    def solving(count: int) -> timing.Action:
        window = fit.WindowFit(prior_table(model.priors.components)[0], np.ones((SIDE, SIDE)), 1.0)
        shapes = [(count,), (1 + model.waves, mean.CORNERS), (mean.window_terms(model),)]
        members, corners, terms = (np.ones((*shape, BATCH), "f4") for shape in shapes)
        return partial(mean.solve_mean, _sample(count, model=model), model, window, members, corners, terms)

    return timing.curve(solving, 1, (30, 3000))(profiles)


@cache
def simulation_seconds(layers: int) -> float:
    """For one point and batch of members, in a layer that mixes the noise of this many."""
    sample, tables = _sample(600), np.tile(_TABLE[FIRST.field], (50, 1, 1))
    where, shares = (list(range(layers)), sample.positions, sample.floats % 50), np.ones((50, layers))
    mixing = np.ones((600, layers))

    def simulate() -> None:
        for scale in waves.scales_of(priors_of(2)):
            waves.simulate_field(0, 0, *where, tables[:, scale.rows[FIRST.field]], shares, scale.waves)
        waves.mixed_noise(0, 0, list(range(layers)), np.arange(600), mixing)

    return timing.seconds(simulate) / 600


def singles(monthly: Array, months: int, limit: int, least: int) -> Array:
    """The profiles that a map takes one by one, given those of a month in the nine tiles that it sees."""
    seen = monthly * min(months, kriging.SPAN + 2 * kriging.REACH)
    near = monthly / 4.5 * min(months, kriging.SPAN + 4)
    return np.minimum(np.minimum(np.maximum(near, least), seen), limit)


def map_seconds(profiles: Array, cells: Array) -> Array:
    """For a year of tiles with so many single `profiles` in a span, and so many `cells`."""
    table = _TABLE[FIRST.transient]

    def points(sample: Sample) -> kriging.Points:
        tables, values = np.tile(table, (len(sample), 1, 1)), np.ones((len(sample), 1 + BATCH), np.float32)
        return kriging.Points.single(sample.positions.T, tables, sample.floats, values)

    def mapping(count: int) -> timing.Action:
        seen = points(_sample(8 * count, 1.5 * TILE, (-kriging.REACH, kriging.SPAN + kriging.REACH)))
        targets = points(_sample(TILE**2 * kriging.SPAN, TILE / 2, (0, kriging.SPAN)))
        month, *cell = np.indices((kriging.SPAN, TILE, TILE)).reshape(3, -1)
        targets.positions[:] = np.column_stack([*cell, month * MONTH])
        return lambda: kriging.Kriging(
            kriging.observations(seen, np.full(3, 1e3), count, FIRST)[0], 1, FIRST
        ).predict(targets)

    spans = 12 / kriging.SPAN * timing.curve(mapping, 2.5, (20, 300, 900))(profiles)
    return spans * (0.6 + 0.4 * cells / TILE**2) + 2 * _tile_seconds()


@cache
def _tile_seconds() -> float:
    """Reading the members' mean fields of a tile: some megabytes."""
    with scratch_folder() as folder:
        ref = Ref(f"{folder}/tile.npz", "")
        ref.save({"values": np.ones((TILE**2 * 17, BATCH), np.float32)})
        return timing.seconds(ref.load)


@cache
def storing_seconds() -> float:
    """For one value of a member, on its way from a tile's map into the release."""
    values = np.random.default_rng(0).standard_normal((12, TILE, TILE, MEMBERS_PER_CHUNK), np.float32)
    members = np.moveaxis(values, 3, 0)
    return 3 * timing.seconds(lambda: encode_shard(members, members.shape, members.shape)) / values.size
