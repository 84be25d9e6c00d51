"""The series of the globe and its basins in a synthetic release, scored against their truth."""

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from cloudohc import analysis, grid
from cloudohc.synthetic.scoring import Comparison, trend_weights

REGIONS = ("global", "pacific", "atlantic", "indian", "southern-ocean")


def series(release, ocean, client):
    """The truth, the error and the members' perturbations, in J per m² of a region's upper layer."""
    found = Comparison.of(release, ocean)
    masks = np.array([analysis.region_mask(release, region).values for region in REGIONS])
    areas = found.domain[:, None] * masks * release["cell_area"].values  # [layer, region, lat, lon]
    areas /= areas[0].sum(axis=(1, 2), keepdims=True)
    side, url = release["ohc_perturbation"].encoding["shards"][-1], release.encoding["source"]
    columns = [
        (layer, *place, areas[layer][:, *place])
        for layer in range(len(areas))
        for i in range(0, areas.shape[2], side)
        for j in range(0, areas.shape[3], side)
        if areas[layer][:, *(place := np.s_[i : i + side, j : j + side])].any()
    ]
    members = np.zeros((len(areas), len(REGIONS), release.sizes["member"], release.sizes["time"]))
    for first in range(0, len(columns), 50):
        some = columns[first : first + 50]
        sums = client.gather([client.submit(_integrals, url, *column) for column in some])
        for (layer, *_), part in zip(some, sums, strict=True):
            members[layer] += part
    dims = ("layer", "region", "time")
    truth, error = (
        np.einsum("ltij,lrij->lrt", maps, areas, optimize=True) for maps in (found.truth, found.error)
    )
    return xr.Dataset(
        {
            "truth": (dims, truth),
            "error": (dims, error),
            "members": (("layer", "region", "member", "time"), members),
        },
        {"layer": found.labels, "region": list(REGIONS), "time": release["time"].values},
    )


def _integrals(url, layer, rows, cols, areas):
    values = zarr.open_array(url, path="ohc_perturbation", mode="r")[layer, :, :, rows, cols]
    used = areas.any(axis=0)
    return np.moveaxis(values[..., used] @ areas[:, used].T.astype("f4"), 2, 0)


def measures(months):
    """Weights [value, month] on a series in J m-2, which give MJ m-2 or W m-2."""
    each = np.eye(months.size)
    years = (np.unique(months // 12)[:, None] == months // 12) / 12
    fives = np.zeros((months.size // 60, months.size))
    for k, row in enumerate(fives):
        row[60 * k : 60 * k + 60] = trend_weights(months[60 * k : 60 * k + 60])
    month = grid.MONTH * 86400
    return {
        "monthly mean": each / 1e6,
        "yearly mean": (years - years.mean(axis=0)) / 1e6,
        "monthly uptake": np.diff(each, axis=0) / month,
        "12-month uptake": (each[12:] - each[:-12]) / (12 * month),
        "5-year trend": fives,
        "trend": trend_weights(months)[None],
    }


def table(series):
    """`chance_low` to `chance_high` hold 95% of the ratios that the members get when each stands in for the error."""
    months = grid.nearest_month(grid.to_days(series["time"].values))
    parts = {"total": series.sum("layer"), **{str(x): series.sel(layer=x) for x in series["layer"].values}}
    rows = {}
    for layer, part in parts.items():
        for region in REGIONS if layer == "total" else REGIONS[:1]:
            for name, weights in measures(months).items():
                truth, error, members = (
                    part[key].sel(region=region).values @ weights.T for key in part.data_vars
                )
                spread = members.std(axis=0, ddof=1)
                chance = np.quantile(_rms(spread) / _rms(members), [0.025, 0.975])
                rows[layer, region, name] = {
                    "truth": truth.mean(),
                    "bias": error.mean(),
                    "error": _rms(error),
                    "spread": _rms(spread),
                    "spread_over_error": _rms(spread) / _rms(error),
                    "chance_low": chance[0],
                    "chance_high": chance[1],
                    "standardised": 1 / _rms(error / spread),
                    "coverage_95": np.mean(abs(error) < 1.96 * spread),
                }
    return pd.DataFrame(rows).T


def _rms(values):
    return np.sqrt(np.mean(values**2, axis=-1))
