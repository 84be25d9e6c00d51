"""Kriging one tile for half a year, from near profiles one by one and from far ones as averages."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array

from cloudohc.grid import MONTH, TILE, Array
from cloudohc.multiscale.core.components import (
    DRIFT,
    LAT,
    LON,
    ROUGH,
    SCALES,
    TIME,
    VARIANCES,
)
from cloudohc.multiscale.core.likelihood import VECTOR
from cloudohc.multiscale.core.loops import factors, loops
from cloudohc.multiscale.core.priors import Priors
from cloudohc.numerics.grouping import repeated_places

SPAN = 6  # months that share a factorisation
REACH = 12  # months on either side
_PATCH = 5  # degrees a side of an average
# Months before and after, at which one average ends and the next begins.
_EDGES = np.array([-12, -6, -3, -1, 0, 1, 2, 3, 4, 5, 6, 7, 9, 12, 18])


@dataclass(frozen=True)
class Points:
    """Profiles, averages of profiles, or places to predict."""

    positions: Array  # [point, 3]
    blur: Array  # [point, 3]: the variance of an average's positions
    tables: Array  # [point, transient component, 6]
    count: Array  # of profiles
    n_floats: Array
    floats: Array  # the float's number; negative for an average
    values: Array  # [point, column]

    @classmethod
    def single(cls, positions: Array, tables: Array, floats: Array, values: Array) -> "Points":
        ones = np.ones(len(positions))
        return cls(positions, np.zeros(positions.shape), tables, ones, ones, floats, values)

    @classmethod
    def concatenate(cls, parts: list["Points"]) -> "Points":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, index: Array) -> "Points":
        return Points(*(getattr(self, field.name)[index] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.positions)

    def averaged(self, index: Array, labels: Array) -> "Points":
        """An average for each of the `labels` of the profiles `index`, in the labels' order."""
        names, group = np.unique(labels, return_inverse=True)
        count = np.bincount(group, minlength=names.size)
        shares = csr_array((1 / count[group], (group, index)), (names.size, len(self)))
        positions = shares @ self.positions
        blur = np.maximum(shares @ self.positions**2 - positions**2, 0)
        floats = np.unique(self.floats[index], return_inverse=True)[1]
        n_floats = np.bincount(np.unique(floats * names.size + group) % names.size, minlength=names.size)
        shape = self.tables.shape[1:]
        tables = (shares @ self.tables.reshape(-1, shape[0] * shape[1])).reshape(-1, *shape)
        values = shares.astype(self.values.dtype) @ self.values
        return Points(positions, blur, tables, count, n_floats, np.full(names.size, -1), values)


def observations(profiles: Points, scales: Array, limit: int, priors: Priors) -> tuple[Points, Array, bool]:
    """What a tile's map is made from, which `profiles` lead it as themselves, and whether `limit` cut those.

    The profiles are those of the tile and its eight neighbours, measured from its centre and the start of
    the span. `scales` are the eddies'.
    """
    month = np.floor(profiles.positions[:, 2] / MONTH)
    within = np.flatnonzero((month >= -REACH) & (month < SPAN + REACH))
    half = np.array([TILE, TILE, SPAN * MONTH]) / 2
    beyond = np.abs(profiles.positions[within] - [0, 0, half[2]]) - half
    distance = np.linalg.norm(np.maximum(beyond, 0) / scales, axis=1)
    wanted = int((distance < priors.near).sum())
    number = min(max(priors.singles, wanted), limit)
    order = within[np.lexsort((_turns(profiles.floats[within]), distance))]
    singles, rest = np.sort(order[:number]), order[number:]

    period = np.searchsorted(_EDGES, month[rest], side="right")
    col, row = np.floor((profiles.positions[rest, :2] + 1.5 * TILE) / _PATCH).astype(int).T
    # The outer ring tells only of the broad components, for which whole tiles will do.
    outer = (np.minimum(col, row) == 0) | (np.maximum(col, row) >= 5)
    place = np.where(outer, 100 + row // 2 * 4 + col // 2, row * 7 + col)
    averages = profiles.averaged(rest, place * _EDGES.size + period)
    return Points.concatenate([profiles[singles], averages]), singles, wanted > limit


def _turns(floats: Array) -> Array:
    """Floats take turns, so that one which cycles hourly is the first to be averaged."""
    floats = np.unique(floats, return_inverse=True)[1]
    order = np.argsort(floats, kind="stable")
    turns = np.empty(floats.size)
    rank = np.arange(floats.size) - np.searchsorted(floats[order], floats[order])
    turns[order] = rank * 0.6180339887 % 1 * np.bincount(floats)[floats[order]]  # evenly over its record
    return turns


class Kriging:
    """The factorised covariance of the observations."""

    def __init__(self, observed: Points, unit: float, priors: Priors) -> None:
        self.observed, self.unit, self._priors = observed, unit, priors
        # A component that no observation has is in no covariance with them.
        self._rows = priors.field if observed.tables[:, priors.unseen, VARIANCES].any() else priors.always
        self._packed, noise = _pack(observed, unit, priors, self._rows)
        size, count = self._packed.shape[1], len(observed)
        # Rounding can spoil a matrix with next to no nugget; a little more noise changes no map.
        for jitter in (0, 1e-4, 1e-2):
            matrix = np.zeros((size, size), np.float32)
            loops.fill_varying(self._packed, self._packed, True, matrix)
            i, j, track = _track_pairs(observed, observed, priors)
            matrix[i, j] += track / unit**2
            matrix.ravel()[:: size + 1] *= 1 + jitter
            matrix.ravel()[:: size + 1] += np.concatenate([noise, np.ones(size - count)])
            if factors.cholesky(matrix):
                self._factor = matrix.T  # upper, in Fortran's order
                return
        raise np.linalg.LinAlgError("the covariance of a tile's profiles is not positive definite")

    def predict(self, targets: Points) -> tuple[Array, Array]:
        """The values [target, column], and the kriging variance with the noise of a profile."""
        cross = self._whiten(self._cross(targets))
        values = np.zeros((cross.shape[1], self.observed.values.shape[1]), np.float32)
        values[: len(self.observed)] = self.observed.values
        white = blas.strsm(1, self._factor, values.T, side=1, overwrite_b=True).T
        return cross @ white, self._variance(targets, cross)

    def weights(self, targets: Points) -> tuple[Array, Array]:
        """The weights [target, observation], and the kriging variance."""
        cross = self._whiten(self._cross(targets))
        return blas.strsm(1, self._factor, cross.T).T[:, : len(self.observed)], self._variance(targets, cross)

    def precision(self, columns: Array) -> Array:
        """These rows of the inverse covariance, in the data's units."""
        rows = np.zeros((columns.size, len(self._factor)), np.float32)
        rows[np.arange(columns.size), columns] = 1
        solved = blas.strsm(1, self._factor, self._whiten(rows).T).T
        return solved[:, : len(self.observed)].astype(float) / self.unit**2

    def _cross(self, targets: Points) -> Array:
        cross = np.empty((len(targets), len(self._factor)), np.float32)
        packed = _pack(targets, self.unit, self._priors, self._rows)[0]
        times, others = packed[2, : len(targets)], np.delete(packed[:, : len(targets)], 2, axis=0)
        if places := repeated_places(others.T, times):
            loops.fill_repeated(packed, times[::places].copy(), self._packed, cross)
        else:
            loops.fill_varying(packed, self._packed, False, cross)
        i, j, track = _track_pairs(targets, self.observed, self._priors)
        cross[i, j] += track / self.unit**2
        return cross

    def _whiten(self, rows: Array) -> Array:
        return blas.strsm(1, self._factor, rows.T, trans_a=True, overwrite_b=True).T

    def _variance(self, targets: Points, cross: Array) -> Array:
        explained = np.einsum("to,to->t", cross, cross).astype(float) * self.unit**2
        nugget = targets.tables[:, self._priors.at["nugget"], ROUGH]
        return np.maximum(targets.tables[..., VARIANCES].sum(axis=(1, 2)) - explained, nugget)


def _pack(points: Points, unit: float, priors: Priors, rows: slice) -> tuple[Array, Array]:
    """The points as `fill_varying` takes them, and the variance that each has to itself."""
    tables, blur = points.tables[:, rows].T, points.blur.T[:, None]
    lon, lat, time, drift = tables[LON], tables[LAT], tables[TIME], tables[DRIFT]
    xx, xt, tt, yy = (
        lon**2 + (drift * time) ** 2 + blur[0],
        drift * time**2,
        time**2 + blur[2],
        lat**2 + blur[1],
    )
    volume = tables[SCALES].prod(axis=0)
    amplitudes = np.sqrt(tables[VARIANCES] * volume) / unit
    packed = np.zeros((3 + 6 * len(lon), -(-len(points) // VECTOR) * VECTOR), np.float32)
    packed[3::6] = packed[5::6] = packed[6::6] = 1  # so that the padding divides by no zero
    packed[:3, : len(points)] = points.positions.T
    by_component = np.array([xx / 2, xt / 2, tt / 2, yy / 2, *amplitudes]).transpose(1, 0, 2)
    packed[3:, : len(points)] = by_component.reshape(6 * len(lon), len(points))

    # What an average's blur takes from a component comes back as the noise of having few floats.
    lost = (tables[VARIANCES].sum(axis=0) * np.maximum(1 - volume / np.sqrt((xx * tt - xt**2) * yy), 0)).sum(
        axis=0
    )
    sampling = (lost + points.tables[:, priors.at["track"], ROUGH] * (points.floats < 0)) / points.n_floats
    return packed, (sampling + points.tables[:, priors.at["nugget"], ROUGH] / points.count) / unit**2


def _track_pairs(a: Points, b: Points, priors: Priors) -> tuple[Array, Array, Array]:
    ours, theirs = np.flatnonzero(a.floats >= 0), np.flatnonzero(b.floats >= 0)
    theirs = theirs[np.argsort(b.floats[theirs], kind="stable")]
    first, stop = (np.searchsorted(b.floats[theirs], a.floats[ours], side) for side in ("left", "right"))
    i = ours.repeat(count := stop - first)
    j = theirs[(stop - np.cumsum(count)).repeat(count) + np.arange(i.size)]
    size = np.sqrt(a.tables[i, priors.at["track"], ROUGH] * b.tables[j, priors.at["track"], ROUGH])
    return i, j, size * np.exp(-np.abs(a.positions[i, 2] - b.positions[j, 2]) / priors.track_days)
