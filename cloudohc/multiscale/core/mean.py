"""A window's mean field: the posterior mean of all that is constant, seasonal or a trend.

Anomalies are its noise, taken whole within blocks of consecutive profiles. The static and seasonal
components live on the corners of the cells, and are solved for in their leading eigenvectors.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas, cho_solve, cholesky, solve_triangular
from scipy.sparse import csr_array

from cloudohc.grid import Array
from cloudohc.multiscale.core.components import LAT, LON, ROUGH, SMOOTH, VARIANCES
from cloudohc.multiscale.core.fit import WindowFit, block_of
from cloudohc.multiscale.core.likelihood import Block
from cloudohc.multiscale.core.priors import Model
from cloudohc.multiscale.core.sample import HALF_WIDTH, SIDE, Sample, shared_terms, surface
from cloudohc.multiscale.core.weights import relevance, standardised

_CORNER_Y, _CORNER_X = np.indices((SIDE + 1, SIDE + 1)).reshape(2, -1) - HALF_WIDTH
CORNERS = _CORNER_X.size
_CELL_CORNERS = (
    np.flatnonzero(np.maximum(_CORNER_X, _CORNER_Y) < HALF_WIDTH) + np.c_[[0, 1, SIDE + 1, SIDE + 2]]
)


@dataclass(frozen=True)
class WindowMean:
    """The last axis is the data, and then each member's error."""

    fields: Array  # [constant and seasonal waves, corner row, corner col, column]
    shared: Array  # [time term after the constant or regressor, column]: the same in the whole window
    level: float  # taken from the data's constant, which float32 could not hold

    def coefficients(self, model: Model, rows: slice, cols: slice, columns: slice = slice(None)) -> Array:
        """[row, col, term, column] for some cells: the terms in time, lon, lat, lon · lat, and the regressors."""
        fields = self.fields[:, rows.start : rows.stop + 1, cols.start : cols.stop + 1, columns]
        sw, se, nw, ne = fields[:, :-1, :-1], fields[:, :-1, 1:], fields[:, 1:, :-1], fields[:, 1:, 1:]
        terms, first = np.zeros((len(self.shared) + 4, *sw.shape[1:]), np.float32), model.time_terms
        terms[1:first], terms[first + 3 :] = np.split(self.shared[:, None, None, columns], [first - 1])
        terms[: len(fields)] += (sw + se + nw + ne) / 4
        sw, se, nw, ne = sw[0], se[0], nw[0], ne[0]
        terms[first : first + 3] = (se + ne - sw - nw) / 2, (nw + ne - sw - se) / 2, sw + ne - se - nw
        return np.moveaxis(terms, 0, 2)


def basis_at(model: Model, lon: Array, lat: Array, day: Array, seen: Array) -> Array:
    """[point, term], to go with `WindowMean.coefficients` of each point's cell. `seen` is as a `Sample` has it."""
    dx, dy = lon - np.floor(lon) - 0.5, lat - np.floor(lat) - 0.5
    return np.column_stack(
        [model.time_basis(day), dx, dy, dx * dy, model.term_basis(lon, lat, day), np.nan_to_num(seen)]
    )


def cell_terms(model: Model) -> int:
    return model.time_terms + 3 + len(model.regressors) + model.bands


def window_terms(model: Model) -> int:
    """How many a whole window shares: the quadratic's, the harmonics, the trend and the regressors."""
    return cell_terms(model) + 2


def solve_mean(
    sample: Sample,
    model: Model,
    fit: WindowFit,
    members: Array,
    corner_noise: Array,
    term_noise: Array,
    years: float = 0,
) -> WindowMean:
    """The mean field of the data, and for each member the error of its own.

    `members` [profile, member] are simulated anomalies. A member's true mean field is a draw from the
    prior, made from white `corner_noise` [1 + waves, corner, member] and `term_noise` [term, member].
    `years` is the length of the record.
    """
    sample, factors = standardised(sample, model.priors)
    table, level = fit.table.copy(), float(sample.values.mean())
    table[:, VARIANCES] /= fit.unit**2
    priors, waves, spreads, density = model.priors, model.waves, model.spreads, len(sample) / CORNERS
    raised = _raised(fit, table[priors.marks("static"), VARIANCES].sum())
    at_profiles = raised[_bilinear(*sample.positions[:2])[0]].max()
    static = _Modes(table[priors.marks("static")], priors.least_signal / density / at_profiles**2)
    seasonal = _Modes(table[priors.marks("seasonal")], priors.least_signal / density * max(waves, 1))
    quadratic, transient = surface(_CORNER_X, _CORNER_Y, model), priors.components[priors.transient]
    lasting = np.hstack([quadratic, raised * static.kept]).astype(np.float32)
    truth = np.vstack(
        [
            term_noise[:6],
            static.project(corner_noise[0]),
            *(seasonal.project(noise) for noise in corner_noise[1:]),
            term_noise[6:],
        ]
    )

    corners, shares = _bilinear(*sample.positions[:2])
    in_cells, in_season = seasonal.kept[_CELL_CORNERS].mean(axis=0), model.season_basis(sample.positions[2])
    cell, shared = np.ravel_multi_index(sample.cells, (SIDE, SIDE)), shared_terms(sample, model)
    # The design is these two, each times its modes, and then the shared terms.
    on_corners = _sparse(shares.T, corners.T, CORNERS)
    on_cells = _sparse(in_season, np.arange(waves) * SIDE**2 + cell[:, None], waves * SIDE**2)
    rest = np.column_stack([shared, (sample.values - level) / fit.unit])
    wide = np.r_[: quadratic.shape[1], len(truth) - spreads.size : len(truth) + 1]

    sums, precise = np.zeros((len(truth) + 1,) * 2), np.zeros((wide.size, len(truth) + 1))
    weighted, whole = np.empty_like(members), block_of(sample, fit.strength, model, fit.unseen)
    count = 1 if len(sample) <= priors.whole_mean else -(-len(sample) // priors.mean_block)
    for index in np.array_split(np.arange(len(sample)), count):
        some = slice(index[0], index[-1] + 1)
        block = Block(whole.positions[:, some], whole.floats[some], whole.amplitudes[:, some])
        factor = block.factorise(transient, block.terms(transient, table[priors.transient]))
        if factor is None:
            raise np.linalg.LinAlgError("the covariance of a window's anomalies is not positive definite")
        season = in_cells[cell[some], None] * in_season[some, :, None].astype(np.float32)
        terms = [on_corners[some] @ lasting, season.reshape(index.size, -1), rest[some]]
        white = blas.strsm(1, factor.T, block.pad(np.hstack(terms, dtype="f4")).T, side=1, overwrite_b=True)
        sums += white @ white.T
        # In float32, rounding in the wide priors' terms would outweigh the narrow priors.
        precise += white[wide] @ white.T.astype(float)
        solved = blas.strsm(1, factor.T, block.pad(members[some]).T, side=1, overwrite_b=True)
        weighted[some] = blas.strsm(1, factor.T, solved, side=1, trans_a=True, overwrite_b=True).T[
            : index.size
        ]

    sums[wide], sums[:, wide] = precise, precise.T
    by_wave = (on_cells.T @ weighted).reshape(waves, SIDE**2, members.shape[1])
    of_members = [
        lasting.T.astype(float) @ (on_corners.T @ weighted),
        *(in_cells.T @ by_wave),
        shared.T.astype(np.float32) @ weighted,
    ]
    normal, right = (
        sums[:-1, :-1] + np.eye(len(truth)),
        np.column_stack([sums[:-1, -1], np.vstack(of_members)]),
    )
    right[:, 1:] /= fit.unit
    # The shared terms come last, so their priors can change in the factor's last rows alone.
    lower, last = cholesky(normal, lower=True, check_finite=False), slice(len(normal) - spreads.size, None)
    precision = lower[last, last] @ lower[last, last].T
    prior = _freed(precision, model, years)
    if model.bands:
        own = np.arange(spreads.size)[-model.bands :]
        rows = np.linalg.inv(precision + np.diag(prior - 1))[own]
        data = lower[last, last] @ solve_triangular(lower, right[:, 0], lower=True, check_finite=False)[last]
        narrowed = relevance(rows @ data, rows[:, own].diagonal(), priors)
        prior[own], spreads[own] = narrowed**-2, factors
    lower[last, last] = np.linalg.cholesky(precision + np.diag(prior - 1))
    truth[last] *= np.sqrt(prior)[:, None]  # the draw, times its prior's precision
    right[:, 1:] -= truth
    solved = cho_solve((lower, True), right, check_finite=False).astype(np.float32)
    constant, seasons, shared = np.split(solved, [lasting.shape[1], len(solved) - spreads.size])
    fields = np.empty((1 + waves, CORNERS, solved.shape[1]), np.float32)
    fields[0] = lasting @ constant
    fields[0, :, 1:] -= raised * static.rest(corner_noise[0])
    sizes = np.linalg.norm(model.season_basis(np.zeros(1)).reshape(-1, 2), axis=1).repeat(2)
    for wave, part in enumerate(np.split(seasons, waves) if waves else []):
        fields[1 + wave] = seasonal.kept @ part
        fields[1 + wave, :, 1:] -= seasonal.rest(corner_noise[1 + wave])
        fields[1 + wave] *= sizes[wave]
    fields *= fit.unit
    shape = (1 + waves, SIDE + 1, SIDE + 1, -1)
    return WindowMean(fields.reshape(shape), (shared * spreads[:, None] * fit.unit).astype(np.float32), level)


def _freed(precision: Array, model: Model, years: float) -> Array:
    """The precision of each shared term's prior: 1, but 0 for a trend that the profiles can tell by themselves.

    A prior takes the same share of the warming from every window, which no average over windows gives back.
    """
    prior, years = np.ones(len(precision)), max(years, 2)  # a refresh carries a short record's trend on
    for power, change in enumerate((years, years**2 / 4)[: model.trend_order]):
        term = 2 * model.harmonics + power
        from_profiles = 1 / np.linalg.inv(precision + np.diag(prior - 1))[term, term] - 1
        prior[term] = from_profiles * model.priors.free_trend**2 <= (change * model.spreads[term]) ** 2
    return prior


def _raised(fit: WindowFit, variance: float) -> Array:
    """[corner, 1]: a factor on the static component, where it must also hold the fronts that no satellite saw."""
    if fit.unseen is None:
        return np.ones((CORNERS, 1), np.float32)
    added = sliding_window_view(np.pad(fit.unseen.static, 1, "edge"), (2, 2)).mean(axis=(2, 3))
    return np.sqrt(1 + added / variance).reshape(CORNERS, 1).astype(np.float32)


class _Modes:
    """Components on the corners, as the eigenvectors of their sum times the roots of their variances."""

    def __init__(self, table: Array, least_variance: float) -> None:
        (north, east), rows = np.indices((SIDE + 1, SIDE + 1))[..., None], table.T
        distance = np.hypot(north / rows[LAT], east / rows[LON])
        by_lag = ((rows[ROUGH] + rows[SMOOTH] * (1 + distance)) * np.exp(-distance)).sum(axis=2)
        matrix = by_lag[np.abs(_CORNER_Y[:, None] - _CORNER_Y), np.abs(_CORNER_X[:, None] - _CORNER_X)]
        solved = [(mirror, *np.linalg.eigh(mirror.T @ (mirror.T @ matrix).T)) for mirror in _mirrors()]
        values = np.concatenate([part for _, part, _ in solved])
        vectors = np.hstack([mirror @ part for mirror, _, part in solved])
        roots, strong = np.sqrt(np.maximum(values, 0)), values > least_variance
        self.kept = (vectors * roots)[:, strong].astype(np.float32)
        self._vectors = vectors[:, strong].astype(np.float32)
        self._rest = (weak := (vectors * np.sqrt(roots))[:, ~strong].astype(np.float32)) @ weak.T

    def project(self, noise: Array) -> Array:
        """Through the symmetric root, so that windows which overlap draw nearly the same field there."""
        return self._vectors.T @ noise

    def rest(self, noise: Array) -> Array:
        return self._rest @ noise


@cache
def _mirrors() -> list[csr_array]:
    """Bases of the fields that are even or odd along each axis. The prior keeps these four kinds apart."""
    straight = np.eye(SIDE + 1)
    halves = [(straight + straight[::-1])[:, : HALF_WIDTH + 1], (straight - straight[::-1])[:, :HALF_WIDTH]]
    halves = [half / np.linalg.norm(half, axis=0) for half in halves]
    return [csr_array(np.kron(north, east)) for north in halves for east in halves]


def _bilinear(x: Array, y: Array) -> tuple[Array, Array]:
    """The four corners [4, point] of each point's cell, and their weights."""
    col, row = (np.clip(np.floor(v).astype(int) + HALF_WIDTH, 0, SIDE - 1) for v in (x, y))
    u, v = x + HALF_WIDTH - col, y + HALF_WIDTH - row
    corners = _CELL_CORNERS[:, row * SIDE + col]
    return corners, np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], np.float32)


def _sparse(values: Array, columns: Array, width: int) -> csr_array:
    """A row for each of `values` [point, entry]."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return csr_array((values.astype(np.float32).ravel(), columns.ravel(), starts), (len(values), width))
