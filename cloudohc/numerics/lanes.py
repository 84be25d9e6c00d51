"""The compiled loops over pairs of points. Arrays are float32, padded to whole vectors."""

import numpy as np

from cloudohc.grid import Array
from cloudohc.numerics.simd import WIDTH, compiled, decay, element, load, splat, sqrt, store, total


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
