"""The multiscale model's parts against their dense twins, and against known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cloudohc.multiscale.core import fit, kriging, likelihood, mean, waves
from cloudohc.multiscale.core.components import DRIFT, LON, SMOOTH, blend
from cloudohc.multiscale.core.kriging import Kriging, Points
from cloudohc.multiscale.core.priors import FIRST, Model, priors_of
from cloudohc.multiscale.core.sample import Sample, design
from cloudohc.numerics import lanes, leave_out, plain, triangular, wave_lanes
from cloudohc.numerics import waves as sums
from cloudohc.numerics.grouping import repeated_places
from tests.multiscale import literal as twin

AT, COMPONENTS, TRANSIENT, BASIN = FIRST.at, FIRST.components, FIRST.transient, slice(3, 5)
TABLE, FREE = likelihood.prior_table(COMPONENTS)
TABLE[AT["eddies"], DRIFT] = -0.04
MODEL = Model(2, 1, 200.0)


def assuming(**priors):
    return replace(MODEL, priors=replace(FIRST, **priors))


def fleet(rng, floats, cycles, half_width=9.0):
    """Positions in order of time, and each one's float."""
    start = rng.uniform(-half_width, half_width, (2, floats, 1))
    track = np.clip(start + rng.normal(0, 0.3, (2, floats, cycles)).cumsum(axis=2), -half_width, half_width)
    day = rng.uniform(0, 10, (1, floats, 1)) + 10 * np.arange(cycles)
    order = np.argsort(day.ravel())
    return np.concatenate([track, day]).reshape(3, -1)[:, order], np.arange(floats).repeat(cycles)[order]


def varying(positions):
    """Tables that change smoothly from place to place, by a factor of two or so."""
    wobble = np.sin(positions[0] / 7)[:, None, None] * np.cos(np.arange(42)).reshape(7, 6)
    return TABLE[TRANSIENT] * np.exp(0.5 * wobble * FREE[TRANSIENT])


@pytest.fixture(params=[lanes, plain], ids=["compiled", "plain"])
def loops(request, monkeypatch):
    for module in (waves, sums):
        monkeypatch.setattr(module, "loops", wave_lanes if request.param is lanes else plain)
    monkeypatch.setattr(leave_out, "VECTORS", request.param is lanes)
    for module in (likelihood, kriging):
        monkeypatch.setattr(module, "loops", request.param)
        monkeypatch.setattr(module, "factors", triangular if request.param is lanes else plain)


def test_the_likelihood_and_its_derivatives_are_the_dense_ones(loops):
    rng = np.random.default_rng(0)
    positions, floats = fleet(rng, 7, 19, 3)
    sample, strength = (
        Sample(positions, rng.standard_normal(floats.size), floats),
        rng.uniform(0.5, 2, (20, 20)),
    )
    terms, parts = design(sample, MODEL), np.array_split(np.arange(floats.size), 2)
    blocks = [fit.block_of(sample[index], strength, MODEL) for index in parts]
    fast = likelihood.Likelihood(COMPONENTS, blocks, *([a[i] for i in parts] for a in (sample.values, terms)))
    found = fast.evaluate(TABLE, FREE)

    def covariances(table):
        local = strength[sample.cells]
        return [twin.window_covariance(table, positions[:, i], floats[i], local[i], 2) for i in parts]

    def moved(index, step):
        table = TABLE.copy()
        table[index] += step * (1 if index[1] == DRIFT else table[index])
        return covariances(table)

    assert found.height == pytest.approx(
        twin.log_likelihood(covariances(TABLE), sample.values, terms), abs=5e-3
    )
    inverse = np.linalg.inv(block_diag(*covariances(TABLE)) + terms @ terms.T)
    slopes, changes = [], []
    for index in zip(*np.nonzero(FREE), strict=True):
        up, down = moved(index, 1e-5), moved(index, -1e-5)
        slopes.append(np.subtract(*(twin.log_likelihood(k, sample.values, terms) for k in (up, down))) / 2e-5)
        changes.append((block_diag(*up) - block_diag(*down)) / 2e-5 @ inverse @ sample.values)
    np.testing.assert_allclose(found.gradient, slopes, rtol=2e-3, atol=5e-3)
    np.testing.assert_allclose(
        found.information, changes @ inverse @ np.transpose(changes) / 2, rtol=5e-3, atol=1e-2
    )

    own, others = floats[parts[0]] == 3, np.ones(floats.size, bool)
    others[parts[0][own]] = False
    matrix = np.linalg.inv(inverse)
    weights = np.linalg.solve(matrix[others][:, others], matrix[others][:, ~others]).T
    spread = np.sqrt(np.diag(matrix[~others][:, ~others] - weights @ matrix[others][:, ~others]))
    scores = likelihood.left_out_scores(found.projectors[0], found.alphas[0], blocks[0].floats)
    np.testing.assert_allclose(
        scores[own], (sample.values[~others] - weights @ sample.values[others]) / spread, atol=5e-3
    )


def test_a_fit_finds_the_eddies_their_drift_and_where_they_are_strong():
    rng = np.random.default_rng(1)
    positions, floats = fleet(rng, 60, 36)
    lively = np.where(positions[1] > 0, 3.0, 1 / 3)
    values = np.linalg.cholesky(
        twin.window_covariance(TABLE, positions, floats, lively, 2)
    ) @ rng.standard_normal(floats.size)
    found = fit.fit_window(Sample(positions, 1e9 * (values + 40 + positions[1]), floats), MODEL, None)
    eddies = found.cell_tables(FIRST)[:, :, AT["eddies"]]
    assert found.converged
    assert eddies[0, 0, DRIFT] == pytest.approx(-0.04, abs=0.015)
    assert eddies[0, 0, LON] == pytest.approx(1.2, rel=0.4)
    variance = eddies[..., :2].sum(axis=2) / 1e18
    assert variance[14:].mean() == pytest.approx(1.5, rel=0.35)
    assert variance[14:].mean() / variance[:6].mean() > 4


@pytest.mark.parametrize("size", [0, 0.3])
def test_the_basin_fit_sees_fast_basin_wide_changes_only_where_there_are_some(size):
    rng = np.random.default_rng(2)
    x, y, month = np.meshgrid(np.arange(-25, 30, 10), np.arange(-25, 30, 10), np.arange(96), indexing="ij")
    values = size * rng.standard_normal(96)[month] + rng.standard_normal(month.shape) / 3
    series = np.arange(36).repeat(96)
    sample = Sample(np.array([x, y, (month + 0.5) * twin.MONTH]).reshape(3, -1), values.ravel(), series)
    table, converged = fit.fit_basin(
        fit.Averages(sample, np.full(series.size, 9), np.ones(series.size)), FIRST
    )
    assert converged
    # A variance from one sample, raised to its posterior mean.
    assert size**2 / 2 <= table[0, SMOOTH] < 0.003 + 2.5 * size**2
    assert table[1, SMOOTH] < 0.01
    assert table[0, LON] > 50 or not size


def test_a_thin_windows_variance_allows_for_new_floats_fitting_worse():
    rng = np.random.default_rng(10)
    positions, floats = fleet(rng, 13, 20)
    sample = Sample(positions, rng.standard_normal(floats.size), floats)
    found = fit.fit_window(sample, MODEL, None)
    assert FIRST.allowance(700) == FIRST.allowance(20_000) == 1
    without = assuming(thin_window=(0, 40))
    np.testing.assert_allclose(
        found.strength / fit.fit_window(sample, without, None).strength, 1.25766, atol=1e-3
    )


@given(st.integers(-12, 12))
def test_no_fit_depends_on_units(power):
    rng = np.random.default_rng(3)
    positions, floats = fleet(rng, 5, 12, 2)
    values = rng.standard_normal(floats.size) + 10
    one, other = (
        fit.fit_window(Sample(positions, values * s, floats), MODEL, None) for s in (1, 10.0**power)
    )
    np.testing.assert_allclose(other.table[:, :2] / 100.0**power, one.table[:, :2], rtol=2e-3)
    np.testing.assert_allclose(other.table[:, 2:], one.table[:, 2:], rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("value", [0.0, 4e10])
def test_values_that_never_change_are_their_own_mean(value):
    positions, floats = fleet(np.random.default_rng(4), 4, 10, 2)
    sample = Sample(positions, np.full(floats.size, value), floats)
    noise = [
        np.zeros((*shape, 0), "f4")
        for shape in ((floats.size,), (5, mean.CORNERS), (mean.window_terms(MODEL),))
    ]
    found = mean.solve_mean(sample, MODEL, fit.fit_window(sample, MODEL, None), *noise)
    assert found.level == value
    assert not found.fields.any()


def test_a_long_records_mean_field_is_the_dense_one_with_anomalies_in_blocks():
    rng = np.random.default_rng(5)
    positions, floats = fleet(rng, 10, 30, 6)
    sample = Sample(positions, 30 + positions[1] + rng.standard_normal(300), floats)
    window = fit.WindowFit(TABLE, rng.uniform(0.5, 2, (20, 20)), 1.0)
    members, corners, terms = (rng.standard_normal((*s, 3), "f4") for s in ((300,), (5, 441), (11,)))
    found = mean.solve_mean(sample, assuming(whole_mean=100, mean_block=100), window, members, corners, terms)
    points = rng.uniform([[-7], [-7], [0]], [[7], [7], [300]], (3, 50))
    cells = Sample(points, points[0], points[0]).cells
    coefficients = found.coefficients(MODEL, slice(0, 20), slice(0, 20))[cells]
    values = np.einsum(
        "pt,ptc->pc", mean.basis_at(MODEL, *points, np.empty((len(points[0]), 0))), coefficients
    )

    prior, strength = twin.WindowMean(TABLE, 1.0, 300, 2, 1, MODEL.middle), window.strength[sample.cells]
    parts = np.split(np.arange(300), 3)
    anomalies = block_diag(
        *(twin.window_covariance(TABLE[:7], positions[:, i], floats[i], strength[i], 0) for i in parts)
    )
    smoother, white = prior.smoother(points, positions, anomalies), np.vstack([*corners, terms])
    np.testing.assert_allclose(values[:, 0], smoother @ (sample.values - sample.values.mean()), atol=5e-3)
    errors = (
        smoother @ (members + prior.matrix(positions, False) @ white) - prior.matrix(points, True) @ white
    )
    np.testing.assert_allclose(values[:, 1:], errors, atol=5e-3)


@pytest.mark.parametrize("is_repeated", [False, True])
def test_kriging_with_scales_that_vary_is_the_dense_one(loops, is_repeated):
    rng = np.random.default_rng(6)
    positions, floats = fleet(rng, 11, 13)
    targets, values = (
        rng.uniform([[-5], [-5], [0]], [[5], [5], [130]], (3, 21)),
        rng.standard_normal((143, 2)),
    )
    if is_repeated:
        targets = np.vstack([np.tile(targets[:2, :3], 7), np.repeat(targets[2, :7], 3)])
    solved = Kriging(Points.single(positions.T, varying(positions), floats, values), 0.7, FIRST)
    points = Points.single(targets.T, varying(targets), np.full(21, -1), np.empty((21, 0)))
    weights, variance = twin.kriging(positions, varying(positions), floats, targets, varying(targets))
    np.testing.assert_allclose(solved.weights(points)[0], weights, atol=1e-4)
    np.testing.assert_allclose(solved.predict(points)[0], weights @ values, atol=2e-4)
    np.testing.assert_allclose(solved.predict(points)[1], variance, rtol=1e-4)
    precision = np.linalg.inv(twin.profile_covariance(positions, varying(positions), floats))
    np.testing.assert_allclose(solved.precision(np.array([4, 9])), precision[[4, 9]], atol=1e-3)


def test_averages_of_far_profiles_map_a_tile_nearly_as_well_as_all_of_them_one_by_one():
    """By the exact error of each set of weights, for the mean over the tile. Dropping the far ones is worse."""
    table = TABLE.copy()
    table[BASIN, SMOOTH] = 0.15
    positions, floats = fleet(np.random.default_rng(7), 40, 45, 14.9)
    positions[2] -= 130
    targets = np.array([*np.indices((5, 5)).reshape(2, -1) * 2 - 4.0, np.full(25, 100.0)])
    everything = np.hstack([positions, targets])
    names = np.r_[floats, -np.arange(1, 26)]
    matrix = twin.window_covariance(table[:7], everything, names, np.ones(names.size), 0)

    def error(observed):
        points = Points.single(targets.T, np.tile(table[:7], (25, 1, 1)), np.full(25, -1), np.empty((25, 0)))
        missed = np.r_[-Kriging(observed, 1, FIRST).predict(points)[0].mean(axis=0), np.full(25, 1 / 25)]
        return np.sqrt(missed @ matrix @ missed)

    tables = np.tile(table[:7], (floats.size, 1, 1))
    profiles = Points.single(positions.T, tables, floats, np.eye(floats.size, dtype="f4"))
    summary, singles, capped = kriging.observations(
        profiles, table[0, 2:5], 2000, replace(FIRST, singles=0, near=0.5)
    )
    best = error(profiles)
    assert not capped and len(summary) < len(profiles) / 3
    assert error(summary) - best < (error(profiles[singles]) - best) / 2
    assert error(summary) < 1.06 * best


def test_a_float_that_cycles_hourly_is_the_first_to_be_averaged():
    rng = np.random.default_rng(8)
    floats = np.r_[np.zeros(400, int), np.arange(1, 11).repeat(9)]
    positions = rng.uniform([-4, -4, 0], [4, 4, 180], (490, 3))
    profiles = Points.single(positions, np.tile(TABLE[:7], (490, 1, 1)), floats, np.ones((490, 1)))
    observed, singles, capped = kriging.observations(profiles, TABLE[0, 2:5], 150, FIRST)
    assert capped and singles.size == 150
    assert (floats[singles] > 0).sum() == 90
    assert observed.count.sum() == 490


@pytest.mark.parametrize("revision", [1, 2])
def test_the_waves_have_the_models_covariance_from_a_point_to_a_basin(revision):
    table = TABLE[TRANSIENT].copy()
    table[BASIN, SMOOTH] = 0.05
    positions = np.array(
        [*(np.indices((12, 8)).reshape(2, -1) * 5.0).repeat(3, axis=1), np.tile([0, 30, 900.0], 96)]
    )
    positions = np.hstack([positions, [[-1.2, 1.2], [0, 0], [30, 30]]])  # with the drift, and against it
    count = positions.shape[1]
    members = 0
    for kind, rows, _ in waves.scales_of(priors_of(revision)):
        arguments = (positions, np.zeros(count, int), table[None, :5][:, rows[:5]], np.ones((1, 1)), kind)
        members += np.hstack([waves.simulate_field(0, batch, [1], *arguments) for batch in range(8)])
    matrix = sum(twin.component(row, positions, positions) for row in table[:5])
    one = np.eye(count)
    months = [one[month:-2:3].mean(axis=0) for month in range(3)]
    sums = np.array(
        [one[5], one[0] - one[-2], one[0] - one[-1], months[0], months[0] - months[1], months[0] - months[2]]
    )
    wanted = np.sqrt(np.einsum("si,ij,sj->s", sums, matrix, sums))
    np.testing.assert_allclose((sums @ members).std(axis=1), wanted, rtol=0.05)
    assert wanted[2] > 1.2 * wanted[1]


@pytest.mark.parametrize("kind", [waves.WAVES, waves.SMALL], ids=["in groups", "in turn"])
@pytest.mark.parametrize("layers", [[1], [1, 2, 3]])
@pytest.mark.parametrize("times", [0, 7], ids=["scattered", "repeated"])
def test_compiled_waves_are_the_plain_ones(monkeypatch, kind, layers, times):
    rng = np.random.default_rng(9)
    positions, cell = fleet(rng, 3, 17)[0], np.arange(51) // 17
    if times:
        positions, cell = np.tile(positions[:, ::5], times), np.tile(cell[::5], times)
        positions[2] = np.repeat(30.4 * np.arange(times), 11)
    assert repeated_places(positions[:2].T, positions[2]) == 11 * bool(times)
    shares = rng.uniform(-0.6, 0.6, (3, len(layers))) * [[1], [0], [1]]
    arguments = 0, 1, layers, positions, cell, varying(positions[:, :3])[:, :5], shares, kind
    fast = waves.simulate_field(*arguments)
    for module in (waves, sums):
        monkeypatch.setattr(module, "loops", plain)
    np.testing.assert_allclose(fast, waves.simulate_field(*arguments), atol=2e-4)


@given(st.integers(1, 5), st.integers(1, 6), st.integers(0, 29), st.integers(0, 2))
def test_places_count_as_repeated_only_if_no_point_differs(count, times, point, axis):
    points = np.column_stack(
        [np.tile(np.arange(2 * count).reshape(-1, 2), (times, 1)), np.arange(times).repeat(count)]
    )
    assert repeated_places(points[:, :2], points[:, 2]) == count * (times >= 4)
    points[point % len(points), axis] -= 99
    assert repeated_places(points[:, :2], points[:, 2]) == (count == 1 and axis == 2 and times >= 4)


def test_the_members_mean_fields_are_taken_away_cell_by_cell(loops):
    rng = np.random.default_rng(10)
    basis, means, values = (rng.standard_normal(shape, "f4") for shape in ((9, 5), (4, 5, 128), (9, 128)))
    wanted = values - np.einsum("pt,ptm->pm", basis, means[cell := rng.integers(4, size=9)])
    kriging.loops.subtract_terms(basis, cell, np.argsort(cell), means, values)
    np.testing.assert_allclose(values, wanted, atol=5e-5)


def test_a_floats_own_anomaly_fades_and_is_its_own(loops):
    floats, day = np.array([1, 1, 1, 2]), np.array([5.0, 25, 125, 5])
    members = np.hstack(
        [waves.simulate_tracks(0, batch, [1], floats, day, np.ones((4, 1)), 60) for batch in range(8)]
    )
    wanted = np.exp(-abs(day[:, None] - day) / twin.TRACK_DAYS) * (floats[:, None] == floats)
    np.testing.assert_allclose(np.cov(members), wanted, atol=0.06)


@given(st.floats(0, 1), st.floats(0.1, 10))
def test_a_blend_keeps_the_variance_and_lies_between_the_scales(weight, factor):
    other = TABLE * np.where(FREE, factor, 1)
    found = blend(np.array([TABLE, other]), np.array([weight, 1 - weight]))
    np.testing.assert_allclose(found[:, :2], weight * TABLE[:, :2] + (1 - weight) * other[:, :2])
    np.testing.assert_allclose(found, np.clip(found, *np.sort([TABLE, other], axis=0)), 1e-9, equal_nan=False)


@given(st.integers(1, 150), st.integers(0, 99))
def test_the_factor_and_the_inverse_are_lapacks_at_any_size(size, seed):
    rng = np.random.default_rng(seed)
    roots = rng.standard_normal((size, size))
    matrix = roots @ roots.T / size + np.eye(size)
    factor = np.where(np.tri(size), matrix, np.nan).astype("f4")  # the upper triangle must not be read
    assert triangular.cholesky(factor)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(matrix), atol=5e-5)
    upper, inverse = triangular.invert(factor)
    np.testing.assert_allclose(upper, np.linalg.inv(np.linalg.cholesky(matrix)).T, atol=5e-5)
    np.testing.assert_allclose(inverse, np.tril(np.linalg.inv(matrix)), atol=5e-5)
    spoilt = rng.integers(size)
    matrix[spoilt, spoilt] = 0
    assert not triangular.cholesky(matrix.astype("f4"))
