"""The demo's ocean and settings, and how its release compares with the truth."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from cloudohc import grid
from cloudohc.errors import CloudOHCError
from cloudohc.synthetic.floats import drift
from cloudohc.synthetic.gdac import write_gdac
from cloudohc.synthetic.ocean import Ocean
from cloudohc.synthetic.satellite import satellite_maps
from cloudohc.synthetic.scoring import TOTAL, pool, score

log = logging.getLogger(__name__)

# Off Western Australia. It warms faster than the real ocean, so that a small region shows a trend.
OCEAN = Ocean(scale_lon=6, scale_lat=4, scale_time=90, warming=5)
LON, LAT = (98, 118), (-35, -20)
START, END = "2015-01", "2020-12"
OTHER_OCEANS = 99  # that test the trend's interval
MARGIN = 5  # degrees of data around the region
MARK = "# Written by `cloudohc demo`."
CONFIG = f"""\
{MARK} The data are synthetic.
# The demo replaces this file: copy it to try other settings with `cloudohc run`.
output = "out"

[source]
gdac = "gdac"

[domain]
start = "{START}"
end = "{END}"
lon = {{lon}}
lat = {{lat}}
layers = {[list(layer) for layer in OCEAN.layers]}

[predictors]
sea_level = "altimeter.nc"

[ensemble]
members = 500
"""


class Region(NamedTuple):
    lon: tuple[int, int]
    lat: tuple[int, int]
    margin: int  # degrees of floats around it

    def widened(self, degrees: int) -> list[tuple[int, int]]:
        return [(low - degrees, high + degrees) for low, high in (self.lon, self.lat)]


WHOLE = Region(LON, LAT, MARGIN)
SMALL = Region((105, 115), (-30, -20), 0)  # still two tiles and a coast


def claim(folder: Path, region: Region = WHOLE) -> Path:
    """Write the configuration into a new or empty folder, or an earlier demo's, and return its path."""
    config = folder / "config.toml"
    ours = config.is_file() and config.read_bytes().startswith(MARK.encode())
    if not ours and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise CloudOHCError(f"{folder} holds something other than a demo. Name a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(CONFIG.format(lon=list(region.lon), lat=list(region.lat)))
    return config


def write_profiles(folder: Path, region: Region = WHOLE) -> None:
    lon, lat = region.widened(region.margin)
    positions = drift(lon, lat, START, END)
    floats = positions["float_id"].nunique()
    log.info("Writing %d synthetic profiles of %d floats to %s", len(positions), floats, folder / "gdac")
    write_gdac(folder / "gdac", OCEAN.sample(positions))


def write_altimeter(folder: Path, region: Region = WHOLE) -> None:
    lon, lat = region.widened(MARGIN)
    log.info("Writing the maps of a synthetic altimeter to %s", path := folder / "altimeter.nc")
    packing = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768}
    satellite_maps(OCEAN, lon, lat, START, END, pace="5-day").to_netcdf(
        path, engine="netcdf4", encoding={"adt": packing}
    )


def errors_of(maps: xr.DataArray, ocean: Ocean = OCEAN) -> dict[str, float]:
    """The root mean square error of each layer's cells, and of their total."""
    months = grid.nearest_month(grid.to_days(maps["time"].values))
    error = maps - ocean.truth(maps["lon"], maps["lat"], months)["ohc"].values
    by_layer = {str(label): error.sel(layer=label) for label in maps["layer"].values}
    return {
        name: float(np.sqrt((own**2).mean()))
        for name, own in (by_layer | {TOTAL: error.sum("layer", skipna=False)}).items()
    }


def compare(release: xr.Dataset, ocean: Ocean = OCEAN) -> dict[str, dict[str, Any]]:
    """For each layer and the total: the maps' error and the anomaly's size in J m-2, the trend in W m-2."""
    scores = score(release, ocean)
    cells = pool([scores]).loc["cell"]
    months = grid.nearest_month(grid.to_days(release["time"].values))
    anomaly = ocean.truth(release["lon"], release["lat"], months)["ohc_anomaly"]
    anomaly = anomaly.where(release["ohc"].notnull().any("time").compute())
    factor = stdtrit(release.sizes["member"] - 1, 0.975)  # as `cloudohc trend` has it
    layers = {}
    for trend in scores[scores["quantity"] == "trend"].itertuples():
        layer, estimate = trend.layer, trend.truth + trend.error
        true = anomaly.sel(layer=layer) if layer in ocean.labels else anomaly.sum("layer", skipna=False)
        layers[layer] = {
            "rms_error": float(cells.loc[layer, "rms_error"]),
            "rms_anomaly": float(np.sqrt((true**2).mean())),
            "coverage_95": float(cells.loc[layer, "coverage_95"]),
            "true_trend": float(trend.truth),
            "trend": float(estimate),
            "trend_interval_95": [float(estimate + sign * factor * trend.spread) for sign in (-1, 1)],
        }
    return layers
