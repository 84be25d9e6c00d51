"""Analyses that keep a spatial dimension. Each streams the whole ensemble, a column of chunks at a time.

Compute several together, with `dask.compute`, and the ensemble is read once.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from cloudohc.analysis import streaming, timeaxis
from cloudohc.analysis.docstrings import documented
from cloudohc.analysis.ensemble import QUANTILES, Ensemble, Statistics, without_spread
from cloudohc.analysis.integrals import map_ensemble
from cloudohc.analysis.regions import Region
from cloudohc.analysis.release import NO_MEMBERS, standardise
from cloudohc.analysis.spans import Spans
from cloudohc.analysis.timeaxis import Month, Operator
from cloudohc.analysis.units import rate_unit, subject
from cloudohc.errors import CloudOHCError


@documented
def anomaly_maps(
    release: xr.Dataset,
    *,
    baseline: tuple[int, int] | None = None,
    yearly: bool = False,
    members: bool = False,
    layer: Spans = None,
    start: Month = None,
    end: Month = None,
) -> xr.Dataset:
    """Each map's departure from a baseline's seasonal cycle, as IAP and NCEI publish it. The trend stays in.

    Parameters
    ----------
    {maps}
    baseline : (int, int), optional
        The first and last year, which may lie outside `start` and `end`. By default, all the complete years
        of the release.
    yearly : bool, default False
        Give the mean of each complete calendar year.
    members : bool, default False
        Add `perturbation` (layer, member, ...): a member is `estimate + perturbation`. A "local" ensemble
        has none for a sum of layers.
    {layer}
    {period}

    Returns
    -------
    xarray.Dataset
        Over (layer, time or year, lat, lon), in the units of the release's maps:
        {statistics}
        The spread counts the error of the baseline too. To compute `estimate` alone reads no member.

    Examples
    --------
    >>> maps = anomaly_maps(ds, baseline=(2004, 2005), yearly=True, layer="0-300m")
    >>> (maps.estimate.sel(layer="0-300m", lat=0.5, lon=180.5) / 1e6).round().values
    array([-16.,  16.,  47.,  79.])
    """
    record = standardise(release)
    years, shown = (
        timeaxis.baseline_years(record.time, baseline),
        timeaxis.select_period(record, start, end).time,
    )
    ensemble = map_ensemble(release, None, layer, start, end, years)
    departure = timeaxis.yearly_departure if yearly else timeaxis.monthly_departure
    operator = departure(ensemble.estimate.time, years, shown)
    name = "yearly " * yearly + f"{subject(ensemble.quantity)} anomaly"
    attrs: dict[str, Any] = {"baseline": f"{years[0]}/{years[1]}", "period": timeaxis.period_of(shown)}
    if yearly:
        attrs["months_in_incomplete_years"] = shown.size - 12 * timeaxis.complete_years(shown).size
    result = ensemble.result(_along_time(ensemble, operator), name, ensemble.quantity.units, **attrs)
    if not members:
        return result
    if ensemble.perturbation is None:
        raise CloudOHCError(NO_MEMBERS)
    values = ensemble.combine(operator(streaming.whole_columns(ensemble.perturbation)))
    if not ensemble.is_joint:
        values = values.where(~values.layer.isin(ensemble.sums))
    values = values.transpose("layer", "member", ..., "lat", "lon").drop_attrs(deep=False)
    described = {"long_name": f"ensemble member minus {name}", "units": ensemble.quantity.units}
    return result.assign(perturbation=values.assign_attrs(described))


@documented
def trend_map(
    release: xr.Dataset, *, layer: Spans = None, start: Month = None, end: Month = None
) -> xr.Dataset:
    """Each cell's trend, and whether it can be told from zero.

    Parameters
    ----------
    {maps}
    {layer}
    {period}

    Returns
    -------
    xarray.Dataset
        Over (layer, lat, lon), in W m-2 for heat, mm yr-1 for heights and PSS-78 per decade for salinity:
        {statistics}
        `significant` is true where the 95% interval excludes zero.

    Examples
    --------
    >>> cell = trend_map(ds, layer="0-700m").sel(layer="0-700m", lat=0.5, lon=180.5)
    >>> round(cell.estimate.item(), 2), cell.significant.item()
    (2.0, True)
    """
    return cell_trends(slopes_of(map_ensemble(release, None, layer, start, end)))


def cell_trends(ensemble: Ensemble) -> xr.Dataset:
    """`trend_map`, from `slopes_of` an ensemble."""
    unit, name = rate_unit(ensemble.quantity), f"{subject(ensemble.quantity)} trend"
    statistics = ensemble.linear_statistics(unit.factor)
    result = ensemble.result(statistics, name, unit.name, per_area_of="each cell")
    significant = _excludes_zero(statistics).drop_attrs(deep=False)
    return result.assign(significant=significant.assign_attrs(long_name="trend is significant at 5%"))


@documented
def zonal_trend(
    release: xr.Dataset, region: Region = None, *, layer: Spans = None, start: Month = None, end: Month = None
) -> xr.Dataset:
    """The trend of each 1° band of latitude, as a mean over the domain in that band.

    Parameters
    ----------
    {maps}
    {region}
    {layer}
    {period}

    Returns
    -------
    xarray.Dataset
        Over (layer, lat), in the units of `trend_map`:
        {statistics}
    """
    return band_trends(slopes_of(map_ensemble(release, region, layer, start, end)))


def band_trends(cells: Ensemble) -> xr.Dataset:
    """`zonal_trend`, from `slopes_of` an ensemble."""
    area, unit = cells.area, rate_unit(cells.quantity)
    bands = cells.map(lambda trend: (trend.where(area > 0, 0) * area).sum("lon", skipna=False))
    bands = replace(bands, area=area.sum("lon"))
    statistics, name = bands.linear_statistics(unit.scale(bands.areas)), subject(cells.quantity)
    return bands.result(statistics, f"zonal {name} trend", unit.name, per_area_of="the domain in each band")


@documented
def significant_share(
    release: xr.Dataset, *, layer: Spans = None, start: Month = None, end: Month = None
) -> xr.Dataset:
    """The share of months in which a cell's anomaly, without season and trend, is significant at 5%.

    Parameters
    ----------
    {maps}
    {layer}
    {period}

    Returns
    -------
    xarray.Dataset
        `share`, from 0 to 1, over (layer, lat, lon).
    """
    ensemble = map_ensemble(release, None, layer, start, end)
    if ensemble.perturbation is None or ensemble.size < 2:
        raise CloudOHCError("Significance needs at least two ensemble members. Raise ensemble.members.")
    operator = timeaxis.remove_season_and_trend(ensemble.estimate.time)
    return share_beyond(
        ensemble, operator, streaming.spread(ensemble.perturbation, operator, spread_weights(ensemble))
    )


def share_beyond(ensemble: Ensemble, operator: Operator, spreads: xr.DataArray) -> xr.Dataset:
    """`significant_share`, from the `spreads` of each row of `spread_weights`."""
    bound = stdtrit(ensemble.size - 1, QUANTILES["upper95"]) * _of_rows(ensemble, spreads)
    margin = abs(_estimate(ensemble, operator)) - bound
    share = (margin > 0).where(np.isfinite(margin)).mean("time", skipna=False)
    return ensemble.result({"estimate": share}, "share of significant months", "1").rename(estimate="share")


def _along_time(ensemble: Ensemble, operator: Operator) -> Statistics:
    """Of a linear function from each cell's series to another series."""
    if ensemble.perturbation is None or ensemble.size < 2:
        return without_spread(_estimate(ensemble, operator))
    spreads = streaming.spread(ensemble.perturbation, operator, spread_weights(ensemble))
    return ensemble.intervals(_estimate(ensemble, operator), _of_rows(ensemble, spreads))


def _estimate(ensemble: Ensemble, operator: Operator) -> xr.DataArray:
    estimate = ensemble.combine(operator(streaming.gathered(ensemble.estimate)))
    return estimate.transpose("layer", ..., "lat", "lon")


def spread_weights(ensemble: Ensemble) -> xr.DataArray:
    """The sums of layers to take spreads of: the rows, or each layer alone if they were simulated apart."""
    alone = {label: [label] for label in ensemble.area.layer.values}
    return (ensemble if ensemble.is_joint else replace(ensemble, rows=alone)).weights


def _of_rows(ensemble: Ensemble, spreads: xr.DataArray) -> xr.DataArray:
    return ensemble.scaled(spreads) if ensemble.is_joint else ensemble.combine(spreads)


def slopes_of(ensemble: Ensemble) -> Ensemble:
    slope = timeaxis.slope(ensemble.estimate.time)
    return ensemble.map(lambda maps: streaming.gathered(slope(streaming.whole_columns(maps))))


def _excludes_zero(statistics: Statistics) -> xr.DataArray:
    return (statistics["lower95"] > 0) | (statistics["upper95"] < 0)
