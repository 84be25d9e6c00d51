"""Unconditional simulation of fields whose covariance varies from place to place.

A field is a sum of plane waves with random amplitudes. Wave numbers are drawn from one broad
distribution, and each place weights them by the square root of its own spectrum over that
distribution's density (the construction of Emery and Arroyo, 2018). A value therefore depends on the
seed, the member, the position and the parameters there, and on nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from cloudohc.grid import Array
from cloudohc.numerics import noise, plain, wave_lanes
from cloudohc.numerics.grouping import repeated_places
from cloudohc.numerics.noise import BATCH
from cloudohc.numerics.simd import VECTORS

# Each wave fits a whole number of times into these spans of longitude, latitude and days. The first closes the
# field round the globe.
PERIODS = np.array([360.0, 2880.0, 2.0**18])

loops: Any = wave_lanes if VECTORS else plain
# Takes a group's wave numbers [3, wave] and weights [wave], and fills in each cell's amplitudes [cell, wave].
Sizes = Callable[[Array, Array, Array], None]


@dataclass(frozen=True, eq=False)
class Waves:
    """How a model draws its waves. All of it decides the members that a seed gives."""

    count: int
    group: int  # members that share their wave numbers, so that summing waves is a matrix product
    streams: tuple[int, int]  # of the seed, for the amplitudes and for the wave numbers
    mixture: Array  # of exponentials' spectra. A row is a share, then degrees east, degrees north and days.
    by_axis: bool  # whether each axis takes its scale from a row of its own
    least_divisor: float  # bounds the wave numbers
    in_turn: bool = False  # whether successive members go to different groups, so that a few see all waves

    def simulate(
        self,
        seed: int,
        batch: int,
        layers: list[int],
        positions: Array,
        cell: Array,
        shares: Array,
        sizes: Sizes,
    ) -> Array:
        """[point, BATCH] values at `positions` [3, point].

        Each point has the amplitudes of its `cell`, and the `shares` [cell, layer] of the independent noise of
        each of `layers`.
        """
        turns = np.rint(positions / PERIODS[:, None] * 2.0**32).astype(np.int64).astype(np.uint32).T.copy()
        places = repeated_places(np.column_stack([turns[:, :2], cell]), turns[:, 2])
        by_cell, groups = np.empty((len(shares), self.count), np.float32), BATCH // self.group
        sums, shares = np.zeros((groups, cell.size, self.group), np.float32), shares[cell].T.astype("f4", "C")
        drawn = np.stack([amplitudes(self, seed, batch, layer) for layer in layers], axis=1)
        for group, (whole, numbers, weight) in enumerate(zip(*wave_numbers(self, seed, batch), strict=True)):
            sizes(numbers, weight, by_cell)
            arguments = turns, cell, by_cell, whole, drawn[group], shares, sums[group]
            if places:
                loops.sum_repeated_waves(*arguments, places)
            else:
                loops.sum_waves(*arguments)
        if not self.in_turn:
            return sums.swapaxes(0, 1).reshape(-1, BATCH)
        loops.interleave(sums, values := np.empty((cell.size, self.group, groups), np.float32))
        return values.reshape(-1, BATCH)


@lru_cache(maxsize=16)
def amplitudes(waves: Waves, seed: int, batch: int, layer: int) -> Array:
    """[group, wave, member]"""
    groups = np.arange(BATCH // waves.group)[:, None] + batch * (BATCH // waves.group)
    keys = noise.stream_keys(seed, waves.streams[0], layer, groups, np.arange(waves.count))
    return noise.white_noise(keys, 0, waves.group).reshape(-1, waves.count, waves.group)


@lru_cache(maxsize=8)
def wave_numbers(waves: Waves, seed: int, batch: int) -> tuple[Array, Array, Array]:
    """By group: [waves a period on three axes and phase, wave], the same in radians, and their weights."""
    count, choices = BATCH // waves.group * waves.count, 3 if waves.by_axis else 1
    # A shifted Kronecker sequence: each point is uniform, and together they leave no gaps.
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: choices + 5]) % 1
    shift = noise.stream_keys(seed, waves.streams[1], batch, np.arange(steps.size)) / 2.0**64
    uniform = (shift[:, None] + np.outer(steps, np.arange(count))) % 1
    shares, scales, axes = waves.mixture[:, 0], waves.mixture[:, 1:], np.arange(3)
    normal = ndtri(np.clip(uniform[choices:-1], 1e-12, 1 - 1e-12))
    # The exponential covariance's spectrum is Student's t with one degree of freedom.
    numbers = normal[:3] / np.maximum(np.abs(normal[3]), waves.least_divisor)
    numbers /= scales[np.searchsorted(np.cumsum(shares)[:-1], uniform[:choices]), axes[:, None]]
    density, squares = np.zeros(count), numbers**2
    for rows in map(list, product(range(shares.size), repeat=choices)):
        density += (
            shares[rows].prod() * scales[rows, axes].prod() / (1 + scales[rows, axes] ** 2 @ squares) ** 2
        )
    whole = np.rint([*(numbers * PERIODS[:, None] / (2 * np.pi)), uniform[-1] * 2.0**32])

    def by_group(table: Array) -> Array:
        return table.reshape(len(table), -1, waves.count).transpose(1, 0, 2).copy()

    weight = np.sqrt(2 / (waves.count * density)).astype(np.float32).reshape(-1, waves.count)
    return by_group(whole.astype(np.int64).astype(np.uint32)), by_group(numbers.astype(np.float32)), weight
