"""Periods, and the linear operations along time. Arrays have time as their last axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from cloudohc import grid
from cloudohc.errors import CloudOHCError
from cloudohc.files.months import parse_month
from cloudohc.grid import Array

DAY = 86_400.0  # s

Month = str | int | None


class RecordTooShort(CloudOHCError):
    """The record cannot give what was asked. The message is a sentence that a report can print."""


class Departure(NamedTuple):
    """Some steps of a series, less a fit of few terms."""

    kept: Array | slice
    fit: Array  # [term, time]: gives the coefficients
    terms: Array  # [kept step, term]

    def of(self, values: Array) -> Array:
        """Of [..., time, cell], in their own precision."""
        fitted = self.terms.astype(values.dtype) @ (self.fit.astype(values.dtype) @ values)
        return np.subtract(values[..., self.kept, :], fitted, out=fitted)


@dataclass(frozen=True)
class Operator:
    """A function of series. `axis` is the coordinate of its result; None if that is one number."""

    function: Callable[[Array], Array]
    axis: xr.DataArray | None
    departure: "Departure | None" = None  # the same function, if it has that form

    def __call__(self, data: xr.DataArray) -> xr.DataArray:
        dims = [] if self.axis is None else list(self.axis.dims)
        result = xr.apply_ufunc(
            self.function,
            data.chunk(time=-1) if data.chunks else data,
            input_core_dims=[["time"]],
            output_core_dims=[dims],
            exclude_dims={"time"},
            dask="parallelized",
            output_dtypes=[np.float64],
            dask_gufunc_kwargs={"output_sizes": {} if self.axis is None else dict(self.axis.sizes)},
            keep_attrs=False,
        )
        return result.assign_coords(dict.fromkeys(dims, self.axis))


def months_of(time: xr.DataArray) -> Array:
    """The index of the calendar month of each time; January 2000 is 0."""
    return grid.calendar_month(grid.to_days(time.values))


def period_of(time: xr.DataArray) -> str:
    months = months_of(time)
    return f"{grid.month_label(months[0])}/{grid.month_label(months[-1])}"


def count_months(count: int) -> str:
    return f"{count} month{'' if count == 1 else 's'}"


def select_period(data: xr.Dataset, start: Month, end: Month) -> xr.Dataset:
    """The months from `start` to `end`, both included. A bare year stands for all its months."""
    months = months_of(data.time)
    first = months[0] if start is None else _month(start, is_end=False)
    last = months[-1] if end is None else _month(end, is_end=True)
    if not months[0] <= first <= last <= months[-1]:
        # A year that the record only begins or ends in is fair to ask for; anything more is a mistake.
        year_overlaps = first // 12 >= months[0] // 12 and last // 12 <= months[-1] // 12
        if first > last or not year_overlaps:
            raise _outside(first, last, data)
    inside = np.flatnonzero((months >= first) & (months <= last))
    if not inside.size:
        raise _outside(first, last, data)
    return data.isel(time=slice(inside[0], inside[-1] + 1))


def _outside(first: int, last: int, data: xr.Dataset) -> CloudOHCError:
    return CloudOHCError(
        f"{grid.month_label(first)} to {grid.month_label(last)} is not a period within the record, "
        f"{period_of(data.time).replace('/', ' to ')}. Change start or end."
    )


def _month(value: str | int, is_end: bool) -> int:
    try:
        return grid.month_index(parse_month(value, is_end=is_end, any_day=True))
    except ValueError as error:
        raise CloudOHCError(f"{error}.") from None


def require_consecutive(time: xr.DataArray, purpose: str) -> None:
    if (np.diff(months_of(time)) != 1).any():
        raise CloudOHCError(f"{purpose} needs consecutive months, but this selection has gaps.")


def _season_basis(months: Array) -> Array:
    """Orthonormal columns, one for each calendar month present."""
    factors = (months[:, None] % 12 == np.unique(months % 12)).astype(float)
    return factors / np.sqrt(factors.sum(axis=0))


def _seasonless_seconds(time: xr.DataArray) -> Array:
    """What the monthly factors leave of time itself: the one direction that tells the trend."""
    season = _season_basis(months_of(time))
    if season.shape[1] == time.size:
        raise RecordTooShort(
            "A trend can be told from the seasonal cycle only when a calendar month occurs twice, "
            f"and this record has {count_months(time.size)}."
        )
    seconds = grid.to_days(time.values) * DAY
    seconds -= seconds.mean()
    return seconds - season @ (season.T @ seconds)


def slope_weights(time: xr.DataArray) -> Array:
    seconds = _seasonless_seconds(time)
    return seconds / (seconds @ seconds)


def slope(time: xr.DataArray) -> Operator:
    """The trend, per second, of a least-squares fit with a factor for each calendar month."""
    weights = slope_weights(time)
    # einsum widens float32 maps piece by piece; a matrix product would copy them whole.
    return Operator(lambda values: np.einsum("...t,t->...", values, weights), None)


def _remove(basis: Array, time: xr.DataArray) -> Operator:
    def residual(values: Array) -> Array:
        flat = values.astype(np.float64, order="C").reshape(-1, len(basis))
        flat -= (flat @ basis) @ basis.T
        return flat.reshape(values.shape)

    return Operator(residual, _axis("time", time.values), Departure(slice(None), basis.T, basis))


def remove_season_and_trend(time: xr.DataArray) -> Operator:
    _require_two_years(time.size, "Anomalies need")
    seconds = _seasonless_seconds(time)
    return _remove(np.column_stack([_season_basis(months_of(time)), seconds / np.linalg.norm(seconds)]), time)


def remove_fitted_season(time: xr.DataArray) -> Operator:
    """The mean and the seasonal cycle go, as fitted beside the trend. Monthly means would leave it in steps."""
    season, weights = _season_basis(months_of(time)), slope_weights(time)
    seconds = grid.to_days(time.values) * DAY
    without_line = np.eye(time.size) - np.outer(weights, seconds - seconds.mean())
    matrix = np.eye(time.size) - without_line @ season @ season.T
    return Operator(lambda values: _product(values, matrix), _axis("time", time.values))


def remove_season(time: xr.DataArray) -> Operator:
    """For consecutive monthly steps, wherever in the month they lie. The mean goes too."""
    _require_two_years(time.size, "Anomalies of heat uptake need", "monthly differences")
    return _remove(_season_basis(np.arange(time.size)), time)


def _require_two_years(count: int, subject: str, steps: str = "months") -> None:
    if count < 24:
        raise RecordTooShort(
            f"{subject} at least 24 {steps} to estimate the seasonal cycle, and this record has {count}."
        )


def running_mean(time: xr.DataArray, window: int) -> Operator:
    """Means of every complete window, dated at its middle."""
    if not isinstance(window, int | np.integer) or window < 1:
        raise CloudOHCError(f"window must be a whole number of months, 1 or more, not {window!r}.")
    if window > time.size:
        raise RecordTooShort(
            f"A {window}-month mean needs more than this record's {count_months(time.size)}."
        )

    def mean(values: Array) -> Array:
        return sliding_window_view(values, window, axis=-1).mean(axis=-1, dtype=np.float64)

    times = time.values if window == 1 else grid.to_time(mean(grid.to_days(time.values)))
    return Operator(mean, _axis("time", times))


def derivative(time: xr.DataArray) -> Operator:
    """First differences per second of the real time between maps, dated midway."""
    if time.size < 2:
        raise RecordTooShort("Heat uptake needs at least two months, and this record has one.")
    days = grid.to_days(time.values)
    seconds = np.diff(days) * DAY
    return Operator(lambda values: np.diff(values, axis=-1) / seconds, running_mean(time, 2).axis)


def complete_years(time: xr.DataArray) -> Array:
    years, counts = np.unique(months_of(time) // 12 + 2000, return_counts=True)
    if not (counts == 12).any():
        raise RecordTooShort("Yearly means need a complete calendar year, and this record has none.")
    return years[counts == 12]


def baseline_years(time: xr.DataArray, baseline: tuple[int, int] | None) -> tuple[int, int]:
    """The first and last year of a baseline; by default, of the record's complete years."""
    years = complete_years(time)
    try:
        first, last = map(int, (years[0], years[-1]) if baseline is None else baseline)
    except (TypeError, ValueError):
        raise CloudOHCError(f"baseline must be (first year, last year), not {baseline!r}.") from None
    if first > last or ((years >= first) & (years <= last)).sum() != last - first + 1:
        raise CloudOHCError(
            f"The baseline {first} to {last} must lie within the complete years "
            f"of the record, {years[0]} to {years[-1]}."
        )
    return first, last


def is_within(time: xr.DataArray, years: tuple[int, int]) -> Array:
    year = months_of(time) // 12 + 2000
    return (year >= years[0]) & (year <= years[1])


def yearly_departure(time: xr.DataArray, baseline: tuple[int, int], shown: xr.DataArray) -> Operator:
    """The mean of each complete year of `shown`, less the mean of the baseline's years."""
    years, in_baseline = complete_years(shown), is_within(time, baseline)
    # The maps are evenly spaced, so each stands for a twelfth of its year.
    weights = (months_of(time)[:, None] // 12 + 2000 == years) / 12
    weights -= (in_baseline / in_baseline.sum())[:, None]
    return Operator(lambda values: _product(values, weights), _axis("year", years))


def monthly_departure(time: xr.DataArray, baseline: tuple[int, int], shown: xr.DataArray) -> Operator:
    """Each month of `shown`, less the mean of the same calendar month in the baseline's years."""
    months = months_of(time)
    weights = (months[:, None] % 12 == np.arange(12)) & is_within(time, baseline)[:, None]
    weights, kept = weights / weights.sum(axis=0), np.flatnonzero(np.isin(months, months_of(shown)))
    return Operator(
        lambda values: values[..., kept] - _product(values, weights)[..., months[kept] % 12],
        _axis("time", time.values[kept]),
        Departure(kept, weights.T, np.eye(12)[months[kept] % 12]),
    )


def _product(values: Array, weights: Array) -> Array:
    """As one matrix product: a stack of small ones is many times slower."""
    flat = values.astype(np.float64, order="C").reshape(-1, len(weights))
    return (flat @ weights).reshape(*values.shape[:-1], weights.shape[1])


def by_month(series: xr.DataArray, months: Array, name: str) -> Array:
    """Another source's monthly series at these months; NaN where it has none."""
    if not isinstance(series, xr.DataArray) or series.dims != ("time",) or series.time.dtype.kind != "M":
        raise CloudOHCError(f"{name} must be a DataArray whose only dimension is time, with dates.")
    known = dict(zip(months_of(series.time).tolist(), series.values.astype(float), strict=True))
    if len(known) < series.size:
        raise CloudOHCError(f"{name} has several values in one month; make it monthly first.")
    return np.array([known.get(month, np.nan) for month in months.ravel().tolist()]).reshape(months.shape)


def _axis(name: str, values: Array) -> xr.DataArray:
    return xr.DataArray(values, dims=name)
