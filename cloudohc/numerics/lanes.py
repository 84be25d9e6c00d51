"""The compiled loops over pairs of points. Arrays are float32, padded to whole vectors."""

import numpy as np

from cloudohc.grid import Array
from cloudohc.numerics.simd import WIDTH, aligned, compiled, decay, element, load, splat, sqrt, store, total
from cloudohc.numerics.triangular import PANEL, ROWS, new_panel, subtract

_QUARTER_TURN = np.uint32(2**30)


@compiled
def add_stationary(points: Array, rough: float, smooth: float, factor: Array, matrix: Array) -> None:
    """Add one component to the lower triangle. `points` is [scaled x, y, t and amplitude, point]."""
    size = points.shape[1]
    for i in range(size):
        x, y, t, a = points[0, i], points[1, i], points[2, i], points[3, i]
        both, slope = np.float32((rough + smooth) * a), np.float32(smooth * a)
        for j in range(0, i + 1, WIDTH):
            dx, dy, dt = load(points, j) - x, load(points, size + j) - y, load(points, 2 * size + j) - t
            d = sqrt(dx * dx + dy * dy + dt * dt)
            value = decay(d) * (both + slope * d) * load(points, 3 * size + j)
            if factor.size:
                value = value * load(factor, i * size + j)
            store(matrix, i * size + j, load(matrix, i * size + j) + value)


@compiled
def differentiate(
    points: Array, rough: float, smooth: float, factor: Array, projector: Array, alpha: Array, changes: Array
) -> Array:
    """For the six derivatives dK of a component: fills changes[6, point] with dK·alpha, returns tr(P·dK).

    Those by the variances lack their factors `rough` and `smooth`, and that by the drift lacks T / Lx.
    Only the lower triangle of P is read, and it must be zero above, with half of its diagonal.
    """
    size = points.shape[1]
    traces = np.zeros(6)
    changes[:] = 0
    for i in range(size):
        x, y, t, a = points[0, i], points[1, i], points[2, i], points[3, i]
        u0 = u1 = u2 = u3 = u4 = u5 = t0 = t1 = t2 = t3 = t4 = t5 = splat(0)
        own, last = element(alpha, i), i // WIDTH * WIDTH
        for j in range(0, i + 1, WIDTH):
            dx, dy, dt = load(points, j) - x, load(points, size + j) - y, load(points, 2 * size + j) - t
            d = sqrt(dx * dx + dy * dy + dt * dt + 1e-20)
            k0 = decay(d) * a * load(points, 3 * size + j)
            if factor.size:
                k0 = k0 * load(factor, i * size + j)
            slope = k0 * (rough / d + smooth)
            k1, k2, k3, k4, k5 = (
                k0 + k0 * d,
                slope * dx * dx,
                slope * dy * dy,
                slope * dt * dt,
                slope * dx * dt,
            )
            p, w = load(projector, i * size + j), load(alpha, j)
            t0, t1, t2, t3, t4, t5 = (
                t0 + p * k0,
                t1 + p * k1,
                t2 + p * k2,
                t3 + p * k3,
                t4 + p * k4,
                t5 + p * k5,
            )
            u0, u1, u2, u3, u4, u5 = (
                u0 + w * k0,
                u1 + w * k1,
                u2 + w * k2,
                u3 + w * k3,
                u4 + w * k4,
                u5 + w * k5,
            )
            if j < last:  # the mirror image; a block on the diagonal is passed over whole
                store(changes, j, load(changes, j) + own * k0)
                store(changes, size + j, load(changes, size + j) + own * k1)
                store(changes, 2 * size + j, load(changes, 2 * size + j) + own * k2)
                store(changes, 3 * size + j, load(changes, 3 * size + j) + own * k3)
                store(changes, 4 * size + j, load(changes, 4 * size + j) + own * k4)
                store(changes, 5 * size + j, load(changes, 5 * size + j) + own * k5)
        for q, lanes in enumerate((u0, u1, u2, u3, u4, u5)):
            changes[q, i] += total(lanes)
        for q, lanes in enumerate((t0, t1, t2, t3, t4, t5)):
            traces[q] += 2 * total(lanes)
    return traces


@compiled
def fill_varying(a: Array, b: Array, lower: bool, matrix: Array) -> None:
    """The covariance [a, b] of components whose scales vary from point to point.

    Points are [3 + 6 · component, point]: x, y, t, then for each component half of its squared scales
    xx, xt, tt and yy, and its rough and smooth amplitudes.
    """
    size = b.shape[1]
    for i in range(len(matrix)):
        x, y, t = a[0, i], a[1, i], a[2, i]
        for c in range(3, len(a), 6):
            xx0, xt0, tt0, yy0 = a[c, i], a[c + 1, i], a[c + 2, i], a[c + 3, i]
            rough0, smooth0 = a[c + 4, i], a[c + 5, i]
            for j in range(0, i + 1 if lower else size, WIDTH):
                dx, dy, dt = load(b, j) - x, load(b, size + j) - y, load(b, 2 * size + j) - t
                k = c * size + j
                xx, xt = load(b, k) + xx0, load(b, k + size) + xt0
                tt, yy = load(b, k + 2 * size) + tt0, load(b, k + 3 * size) + yy0
                area = xx * tt - xt * xt
                inverse = 1 / (area * yy * tt)
                along = tt * dx - xt * dt
                d = sqrt(((along * along + area * dt * dt) * yy + area * tt * dy * dy) * inverse)
                smooth = load(b, k + 5 * size) * smooth0
                value = decay(d) * sqrt(inverse * tt) * (load(b, k + 4 * size) * rough0 + smooth + smooth * d)
                here = i * size + j
                store(matrix, here, value if c == 3 else value + load(matrix, here))


@compiled
def fill_repeated(a: Array, times: Array, b: Array, matrix: Array) -> None:
    """As `fill_varying`, for the first points of `a` at one of `times` after another: only the lag differs."""
    size, places = b.shape[1], len(matrix) // times.size
    for i in range(places):
        x, y = a[0, i], a[1, i]
        for c in range(3, len(a), 6):
            xx0, xt0, tt0, yy0 = a[c, i], a[c + 1, i], a[c + 2, i], a[c + 3, i]
            rough0, smooth0 = a[c + 4, i], a[c + 5, i]
            for j in range(0, size, WIDTH):
                k, dy, t = c * size + j, load(b, size + j) - y, load(b, 2 * size + j)
                xx, xt = load(b, k) + xx0, load(b, k + size) + xt0
                tt, yy = load(b, k + 2 * size) + tt0, load(b, k + 3 * size) + yy0
                area = xx * tt - xt * xt
                inverse = 1 / (area * yy * tt)
                east, north, scale = tt * (load(b, j) - x), area * tt * dy * dy * inverse, sqrt(inverse * tt)
                by_along, by_lag = yy * inverse, area * yy * inverse
                smooth = load(b, k + 5 * size) * smooth0 * scale
                both = load(b, k + 4 * size) * rough0 * scale + smooth
                for m in range(times.size):
                    dt, here = t - element(times, m), (m * places + i) * size + j
                    along = east - xt * dt
                    d = sqrt(north + along * along * by_along + dt * dt * by_lag)
                    value = decay(d) * (both + smooth * d)
                    store(matrix, here, value if c == 3 else value + load(matrix, here))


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
def subtract_terms(basis: Array, cell: Array, order: Array, coefficients: Array, values: Array) -> None:
    """Each point's `values` [member] lose its `basis` [term] times its cell's `coefficients` [term, member].

    `order` sorts the points by cell.
    """
    terms, members = coefficients.shape[1:]
    for i in order:
        for m in range(0, members, 4 * WIDTH):
            s0 = s1 = s2 = s3 = splat(0)
            for term in range(terms):
                at, weight = (cell[i] * terms + term) * members + m, element(basis, i * terms + term)
                s0, s1 = s0 + weight * load(coefficients, at), s1 + weight * load(coefficients, at + WIDTH)
                s2 += weight * load(coefficients, at + 2 * WIDTH)
                s3 += weight * load(coefficients, at + 3 * WIDTH)
            for q, lanes in enumerate((s0, s1, s2, s3)):
                at = i * members + m + q * WIDTH
                store(values, at, load(values, at) - lanes)


@compiled
def left_out_scores(projector: Array, alpha: Array, order: Array, ends: Array, ridge: float) -> Array:
    """See `leave_out.scores`. `order` sorts the profiles by float, and each float's end at `ends`."""
    scores, start = np.empty(order.size), 0
    for end in ends:
        own, size = order[start:end], end - start
        matrix = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                matrix[i, j] = np.float64(projector[own[i], own[j]]) + projector[own[j], own[i]]
            matrix[i, i] += ridge
        for k in range(size):  # Gauss-Jordan, in place
            reciprocal, matrix[k, k] = 1 / matrix[k, k], 1
            for j in range(size):
                matrix[k, j] *= reciprocal
            for i in range(size):
                if i != k:
                    multiple, matrix[i, k] = matrix[i, k], 0
                    for j in range(size):
                        matrix[i, j] -= multiple * matrix[k, j]
        for i in range(size):
            error = 0.0
            for j in range(size):
                error += matrix[i, j] * alpha[own[j]]
            scores[own[i]] = error / np.sqrt(abs(matrix[i, i]))
        start = end
    return scores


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
