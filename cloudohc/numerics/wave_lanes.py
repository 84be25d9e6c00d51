"""The compiled loops that simulate. A few points' waves are multiplied out while they are in the cache."""

import numpy as np

from cloudohc.grid import Array
from cloudohc.numerics.simd import WIDTH, aligned, compiled, load, splat, sqrt, store
from cloudohc.numerics.triangular import PANEL, ROWS, new_panel, subtract

_QUARTER_TURN = np.uint32(2**30)


@compiled
def wave_amplitudes(tables: Array, numbers: Array, weight: Array, out: Array) -> None:
    """out[cell, wave]: the root of the cell's spectrum at the wave's `numbers` [3, wave], times `weight`."""
    f, waves = np.float32, weight.size
    for cell in range(len(tables)):
        out[cell] = 0
        for rough, smooth, lon, lat, time, drift in tables[cell]:
            volume = lon * lat * time
            first, second = f(rough * volume), f(4 * smooth * volume)
            for w in range(0, waves, WIDTH):
                kx = load(numbers, w)
                x, y, t = (
                    kx * lon,
                    load(numbers, waves + w) * lat,
                    (load(numbers, 2 * waves + w) + kx * drift) * time,
                )
                q = 1 / (1 + x * x + y * y + t * t)
                store(out, cell * waves + w, load(out, cell * waves + w) + q * q * (first + second * q))
        for w in range(0, waves, WIDTH):
            store(out, cell * waves + w, sqrt(load(out, cell * waves + w)) * load(weight, w))


@compiled
def evaluate_waves(turns: Array, cell: Array, amplitudes: Array, numbers: Array, waves: Array) -> None:
    """waves[point, wave]. Phases are 32-bit fractions of a turn, exact under wrap-around."""
    f = np.float32
    for i in range(len(turns)):
        x, y, t, size = turns[i, 0], turns[i, 1], turns[i, 2], amplitudes[cell[i]]
        for w in range(numbers.shape[1]):
            phase = np.int32(numbers[0, w] * x + numbers[1, w] * y + numbers[2, w] * t + numbers[3, w])
            r = f(np.pi / 2) - abs(f(phase)) * f(np.pi / 2**31)
            r2 = r * r
            waves[i, w] = (
                size[w] * r * (f(0.9999966) + r2 * (f(-0.1666483) + r2 * (f(0.0083063) - r2 * f(0.0001836))))
            )


@compiled
def _in_panels(drawn: Array, shares: Array, panels: Array) -> None:
    """Minus the sum of `drawn` [layer, wave, member] with these shares, as one panel of members after another."""
    layers, waves, members = drawn.shape
    for layer in range(layers):
        share = -shares[layer]
        for w in range(waves * (layer == 0 or share != 0)):
            for m in range(0, members, PANEL):
                source, at = (layer * waves + w) * members + m, m * waves + w * PANEL
                u, v = share * load(drawn, source), share * load(drawn, source + WIDTH)
                store(panels, at, u + load(panels, at) if layer else u)
                store(panels, at + WIDTH, v + load(panels, at + WIDTH) if layer else v)


@compiled
def _add_sums(
    waves: Array, panels: Array, shares: Array, sums: Array, out: Array, first: int, step: int
) -> None:
    """Every `step`-th row of `out` from `first` gains its share of a row of `waves` times what `panels` hold."""
    depth, members, zero = waves.shape[1], out.shape[1], np.int64(0)
    for m in range(0, members, PANEL):
        for i in range(0, shares.size, ROWS):
            rows, sums[:] = min(ROWS, shares.size - i), 0
            subtract(sums, zero, rows, waves, i * depth, panels, m * depth, depth)
            for r in range(rows):
                at, share = (first + (i + r) * step) * members + m, shares[i + r]
                store(out, at, load(out, at) + share * load(sums, r * PANEL))
                store(out, at + WIDTH, load(out, at + WIDTH) + share * load(sums, r * PANEL + WIDTH))


@compiled
def sum_waves(
    turns: Array, cell: Array, amplitudes: Array, numbers: Array, drawn: Array, shares: Array, out: Array
) -> None:
    """out[point, member] gains `evaluate_waves` times `drawn` [layer, wave, member], by `shares` [layer, point]."""
    layers, count, members = drawn.shape
    panels, waves = aligned(drawn.size).reshape(layers, -1), aligned(4 * ROWS * count).reshape(-1, count)
    for layer in range(layers):
        _in_panels(drawn[layer : layer + 1], np.ones(1, np.float32), panels[layer])
    sums = new_panel(np.int64(0))
    for first in range(0, cell.size, len(waves)):
        last = min(first + len(waves), cell.size)
        evaluate_waves(turns[first:last], cell[first:last], amplitudes, numbers, waves)
        for layer in range(layers):
            _add_sums(waves, panels[layer], shares[layer, first:last], sums, out, first, np.int64(1))


@compiled
def sum_repeated_waves(
    turns: Array,
    cell: Array,
    amplitudes: Array,
    numbers: Array,
    drawn: Array,
    shares: Array,
    out: Array,
    places: int,
) -> None:
    """The same, where the first `places` points come again at one time after another.

    A wave is then a cosine of the place times one of the time, less their sines, and a place mixes its layers once.
    """
    (layers, count, members), times = drawn.shape, cell.size // places
    in_space, in_time, later = turns[:places].copy(), turns[::places].copy(), numbers.copy()
    in_space[:, 2], in_time[:, :2] = 0, 0
    of_place, of_time = np.empty((2, places, count), np.float32), np.empty((2, times, count), np.float32)
    ones = np.ones((1, count), np.float32)
    for sine in range(2):
        later[3] = numbers[3] - np.uint32(sine) * _QUARTER_TURN
        evaluate_waves(in_space, cell[:places], amplitudes, later, of_place[sine])
        later[3] -= numbers[3]
        evaluate_waves(in_time, np.zeros_like(cell[:times]), ones, later, of_time[sine])
    panels, waves = aligned(count * members), aligned(times * count).reshape(-1, count)
    sums, factors = new_panel(np.int64(0)), np.ones(times, np.float32)
    if layers == 1:
        _in_panels(drawn, factors, panels)
    for i in range(places):
        if layers == 1:
            factors[:] = shares[0, i]
        else:
            _in_panels(drawn, shares[:, i].copy(), panels)
        for w in range(0, count, WIDTH):
            cos, sin = load(of_place, i * count + w), load(of_place, (places + i) * count + w)
            for m in range(times):
                at = m * count + w
                store(waves, at, cos * load(of_time, at) - sin * load(of_time, times * count + at))
        _add_sums(waves, panels, factors, sums, out, i, places)


@compiled
def interleave(groups: Array, values: Array) -> None:
    """values[point, member, group] from `groups` [group, point, member]."""
    for i in range(len(values)):
        for group in range(len(groups)):
            for m in range(groups.shape[2]):
                values[i, m, group] = groups[group, i, m]


@compiled
def add_fading(noise: Array, last: Array, fading: Array, shares: Array, order: Array, values: Array) -> None:
    """Profile `order[k]` gains its share of the rows of `noise` up to `last[k]`, weighted by `fading`."""
    members = values.shape[1]
    for k, i in enumerate(order):
        for m in range(0, members, 4 * WIDTH):
            s0 = s1 = s2 = s3 = splat(0)
            for lag in range(fading.size):
                at, weight = (last[k] - lag) * members + m, fading[lag]
                s0, s1 = s0 + weight * load(noise, at), s1 + weight * load(noise, at + WIDTH)
                s2, s3 = s2 + weight * load(noise, at + 2 * WIDTH), s3 + weight * load(noise, at + 3 * WIDTH)
            for q, lanes in enumerate((s0, s1, s2, s3)):
                at = i * members + m + q * WIDTH
                store(values, at, load(values, at) + shares[i] * lanes)
