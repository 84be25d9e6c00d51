"""The functions of `lanes`, `wave_lanes` and `triangular`, with the same arguments, in NumPy and LAPACK."""

import numpy as np
from scipy.linalg import lapack

from cloudohc.grid import Array
from cloudohc.numerics.grouping import split


def _separations(points: Array, factor: Array) -> tuple[Array, Array, Array]:
    steps = points[:3, :, None] - points[:3, None]
    distance = np.sqrt((steps**2).sum(axis=0) + 1e-20)
    return (
        steps,
        distance,
        np.exp(-distance) * np.outer(points[3], points[3]) * (factor if factor.size else 1),
    )


def add_stationary(points: Array, rough: float, smooth: float, factor: Array, matrix: Array) -> None:
    _, distance, decay = _separations(points, factor)
    matrix += decay * (rough + smooth * (1 + distance))


def differentiate(
    points: Array, rough: float, smooth: float, factor: Array, projector: Array, alpha: Array, changes: Array
) -> Array:
    (dx, dy, dt), distance, decay = _separations(points, factor)
    slope = decay * (rough / distance + smooth)
    derivatives = np.array(
        [decay, decay * (1 + distance), *(slope * p for p in (dx**2, dy**2, dt**2, dx * dt))]
    )
    changes[:] = derivatives @ alpha
    return 2 * np.einsum("qij,ij->q", derivatives, projector.astype(float))


def fill_varying(a: Array, b: Array, lower: bool, matrix: Array) -> None:
    a = a[:, : len(matrix), None].astype(float)
    dx, dy, dt = b[:3, None] - a[:3]
    matrix[:] = 0
    for c in range(3, len(a), 6):
        xx, xt, tt, yy = a[c : c + 4] + b[c : c + 4, None]
        rough, smooth = a[c + 4 : c + 6] * b[c + 4 : c + 6, None]
        area = xx * tt - xt**2
        distance = np.sqrt(((tt * dx - xt * dt) ** 2 / area + dt**2) / tt + dy**2 / yy)
        matrix += np.exp(-distance) * (rough + smooth * (1 + distance)) / np.sqrt(area * yy)


def fill_repeated(a: Array, times: Array, b: Array, matrix: Array) -> None:
    fill_varying(a, b, False, matrix)


def wave_amplitudes(tables: Array, numbers: Array, weight: Array, out: Array) -> None:
    rough, smooth, lon, lat, time, drift = np.moveaxis(tables, 2, 0)[..., None]
    kx, ky, frequency = numbers
    q = 1 / (1 + (kx * lon) ** 2 + (ky * lat) ** 2 + ((frequency + kx * drift) * time) ** 2)
    out[:] = np.sqrt((lon * lat * time * q**2 * (rough + 4 * smooth * q)).sum(axis=1)) * weight


def evaluate_waves(turns: Array, cell: Array, amplitudes: Array, numbers: Array, waves: Array) -> None:
    waves[:] = amplitudes[cell] * np.cos((turns @ numbers[:3] + numbers[3]) * (2 * np.pi / 2**32))


def sum_waves(
    turns: Array, cell: Array, amplitudes: Array, numbers: Array, drawn: Array, shares: Array, out: Array
) -> None:
    for some in np.array_split(np.arange(cell.size), cell.size // 256 + 1):
        waves = np.empty((some.size, drawn.shape[1]), np.float32)
        evaluate_waves(turns[some], cell[some], amplitudes, numbers, waves)
        out[some] += (shares[:, some, None] * (waves @ drawn)).sum(axis=0)


def sum_repeated_waves(*arguments: Array) -> None:
    sum_waves(*arguments[:-1])


def interleave(groups: Array, values: Array) -> None:
    values[:] = groups.transpose(1, 2, 0)


def subtract_terms(basis: Array, cell: Array, order: Array, coefficients: Array, values: Array) -> None:
    for here in split(cell):
        values[here] -= basis[here] @ coefficients[cell[here[0]]]


def left_out_scores(projector: Array, alpha: Array, order: Array, ends: Array, ridge: float) -> Array:
    scores = np.empty(order.size)
    for own in np.split(order, ends[:-1]):
        half = projector[own[:, None], own].astype(float)
        covariance = np.linalg.inv(half + half.T + ridge * np.eye(own.size))
        scores[own] = covariance @ alpha[own] / np.sqrt(np.abs(covariance.diagonal()))
    return scores


def add_fading(noise: Array, last: Array, fading: Array, shares: Array, order: Array, values: Array) -> None:
    for lag, weight in enumerate(fading):
        values[order] += weight * shares[order, None] * noise[last - lag]


def cholesky(matrix: Array) -> bool:
    return not lapack.spotrf(matrix.T, overwrite_a=True, clean=False)[1]


def invert(factor: Array) -> tuple[Array, Array]:
    upper = np.triu(lapack.strtri(factor.T)[0])
    return upper, np.ascontiguousarray(np.tril(upper @ upper.T))
