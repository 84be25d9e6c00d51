"""Unconditional simulation of the anomalies: the field as a sum of waves, and each float's own as fading steps."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cloudohc.grid import Array
from cloudohc.multiscale.core.components import ROUGH, VARIANCES
from cloudohc.multiscale.core.priors import Priors
from cloudohc.numerics import noise
from cloudohc.numerics.noise import BATCH
from cloudohc.numerics.noise import mixed_noise as mixed_noise
from cloudohc.numerics.waves import Waves, loops, wave_numbers

# Streams of the seed. SMALL and LARGE have 21 to 24.
WAVE_AMPLITUDE, WAVE_NUMBER, TRACK_STEP, CORNER, TERM = range(16, 21)
UNSEEN = 2 * 10**15  # in place of a layer's label: all layers miss the same satellite

# Wave numbers are drawn from a mixture of exponentials' spectra: share, then degrees east, north and days.
# The broad ones get far more than their share of the variance, since they carry the error of basin means.
_MIXTURE = np.array(
    [
        [0.14, 0.8, 0.6, 25],
        [0.20, 2.5, 1.8, 50],
        [0.08, 2.5, 1.8, 400],
        [0.06, 10, 2.5, 60],
        [0.10, 10, 7, 30],
        [0.12, 10, 7, 400],
        [0.05, 8, 6, 3000],
        [0.11, 50, 35, 25],
        [0.08, 50, 35, 400],
        [0.06, 50, 35, 3000],
    ]
)
WAVES = Waves(1024, 64, (WAVE_AMPLITUDE, WAVE_NUMBER), _MIXTURE, by_axis=False, least_divisor=1e-4)
# Where the scales are apart. Eddies need waves as long as the globe too: most of a global trend's error is theirs.
_SMALL = np.array(
    [
        [0.10, 1, 0.8, 35],
        [0.48, 2.5, 1.8, 100],
        [0.05, 2.5, 1.8, 1000],
        [0.08, 8, 5, 100],
        [0.13, 25, 15, 100],
        [0.06, 80, 40, 1000],
        [0.10, 300, 80, 100],
    ]
)
_LARGE = np.array(
    [
        [0.08, 2.5, 1.8, 100],
        [0.28, 8, 5, 400],
        [0.05, 8, 5, 3000],
        [0.06, 20, 2.5, 100],
        [0.28, 25, 15, 60],
        [0.09, 80, 40, 400],
        [0.03, 80, 40, 3000],
        [0.08, 200, 60, 25],
        [0.05, 300, 80, 400],
    ]
)
SMALL = Waves(384, 32, (21, 22), _SMALL, by_axis=False, least_divisor=1e-4, in_turn=True)
LARGE = Waves(256, 32, (23, 24), _LARGE, by_axis=False, least_divisor=1e-4, in_turn=True)
_POINTS_AT_ONCE = 128  # keeps their steps in the cache
STEP = 10.0  # days between the random steps of a float's own anomaly
STEPS = 24  # that it remembers


class Scale(NamedTuple):
    """Components that are made of the same waves, and whose layers correlate alike."""

    waves: Waves
    rows: Array  # the mask of them
    mixing: str  # the name that their layers' shares are stored under


def scales_of(priors: Priors) -> list[Scale]:
    """The first has the noise of profiles."""
    if not priors.apart:
        return [Scale(WAVES, np.ones(len(priors.components), bool), "mixing")]
    return [Scale(SMALL, priors.small, "small_mixing"), Scale(LARGE, ~priors.small, "large_mixing")]


def simulate_field(
    seed: int,
    batch: int,
    layers: list[int],
    positions: Array,
    cell: Array,
    tables: Array,
    mixing: Array,
    waves: Waves = WAVES,
) -> Array:
    """[point, BATCH] values of one layer's anomaly field, without the noise of profiles.

    `positions` is [3, point]. Each point has the field's components `tables[cell]`, and `mixing[cell]` holds its
    shares, of unit length, of the independent noise of each of `layers`.
    """
    unit = np.sqrt(tables[..., VARIANCES].max(initial=0)) or 1.0
    scaled = tables.copy()
    scaled[..., VARIANCES] /= unit**2
    sizes = partial(loops.wave_amplitudes, scaled.astype(np.float32))
    return waves.simulate(seed, batch, layers, positions, cell, mixing * unit, sizes)


def simulate_tracks(
    seed: int, batch: int, layers: list[int], floats: Array, day: Array, mixing: Array, memory: float
) -> Array:
    """[profile, BATCH]: each float's own anomaly, a fading sum of its random steps. `floats` are their keys."""
    values = np.zeros((day.size, BATCH), np.float32)
    fading = np.exp(-np.arange(STEPS) * STEP / memory)
    fading = (fading / np.linalg.norm(fading)).astype(np.float32)
    step, shares = np.floor(day / STEP).astype(np.int64), np.ascontiguousarray(mixing.T, np.float32)
    by_float = np.lexsort((step, floats))
    for first in range(0, day.size, _POINTS_AT_ONCE):
        order = by_float[first : first + _POINTS_AT_ONCE]
        # A profile adds the steps that the one before it on its track did not need.
        new = np.r_[STEPS, np.where(np.diff(floats[order]), STEPS, np.diff(step[order]).clip(max=STEPS))]
        last = np.cumsum(new) - 1
        owners, steps = floats[order].repeat(new), (step[order] - last).repeat(new) + np.arange(new.sum())
        for layer, share in zip(layers, shares, strict=True):
            keys = noise.stream_keys(seed, TRACK_STEP, layer, owners, steps)
            loops.add_fading(
                noise.white_noise(keys, batch * BATCH, BATCH), last, fading, share, order, values
            )
    return values


def noise_spreads(tables: Array, priors: Priors) -> tuple[Array, Array]:
    """Of a float's own anomaly, and of the nugget."""
    return np.sqrt(tables[..., priors.at["track"], ROUGH]), np.sqrt(tables[..., priors.at["nugget"], ROUGH])


def overlaps(tables: Array, priors: Priors, rows: Array | None = None) -> Array:
    """[cell, layer, layer]: the correlation at one point of layers [cell, layer, …] made of the same noise.

    It is that of the components which the mask `rows` marks, or of all.
    """
    _, numbers, weight = wave_numbers(WAVES, 0, 0)
    shares = tables.copy()
    if rows is not None:
        shares[:, :, ~rows[priors.transient], VARIANCES] = 0
    shares[..., VARIANCES] /= shares[..., VARIANCES].sum(axis=(2, 3), keepdims=True)
    sizes = np.empty((*tables.shape[:2], WAVES.count), np.float32)
    field = shares[:, :, priors.always].astype(np.float32)
    loops.wave_amplitudes(
        field.reshape(-1, *field.shape[2:]), numbers[0], weight[0], sizes.reshape(-1, WAVES.count)
    )
    roots = np.concatenate([sizes / np.sqrt(2), np.stack(noise_spreads(shares, priors), axis=2)], axis=2)
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    return roots @ roots.transpose(0, 2, 1)
