"""Draws the documentation's figures into docs/figures.

python scripts/figures.py tiles
python scripts/figures.py indian-ocean OUTPUT     # of examples/validation/gdac-indian.toml, with 100 members
python scripts/figures.py global-series SERIES    # series.nc, from benchmarks.whole_job
python scripts/figures.py kuroshio DATA           # as examples/validation/README.md describes it
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.patches import Rectangle

import cloudohc
from cloudohc import analysis, report
from cloudohc.report.style import ACCENTS, INK

FOLDER = Path(__file__).parents[1] / "docs/figures"
BAND = "#c9daea"


def tiles():
    figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    squares = {
        "a tile, which is mapped as one": (0, 10, {"color": INK}),
        "the window of its north-east corner,\nin which most components are fitted": (
            0,
            20,
            {"color": ACCENTS[0], "fill": False, "lw": 2.5},
        ),
        "the profiles that its maps are made from": (-10, 30, {"color": BAND, "zorder": 0}),
        "the view from that corner, in which\nthe basin's components are fitted": (
            -20,
            60,
            {"color": ACCENTS[0], "fill": False, "ls": "--"},
        ),
        "the default halo, if the region is this tile:\nno profile beyond it is read": (
            -15,
            40,
            {"color": INK, "fill": False, "lw": 1},
        ),
        "the full halo: all that its maps can depend on": (
            -50,
            110,
            {"color": INK, "fill": False, "ls": ":", "lw": 1.5},
        ),
    }
    for label, (corner, side, look) in squares.items():
        ax.add_patch(Rectangle((corner, corner), side, side, label=label, **{"zorder": 3} | look))
    ax.set(xlim=(-55, 65), ylim=(-55, 65), aspect=1, xlabel="Degrees east", ylabel="Degrees north")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(range(-50, 61, 10), minor=True)
    ax.grid(which="both", color="0.88", lw=0.6)
    ax.legend(loc="center left", bbox_to_anchor=(1.03, 0.5), frameon=False, labelspacing=1.3)
    return figure


def indian_ocean(output):
    ds = cloudohc.open(output)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4.2), layout="constrained")
    anomaly = analysis.anomaly_maps(ds).sel(time="2023-11")
    report.plot_map(anomaly, "15-975", limits=(-3e9, 3e9), ax=left)
    report.plot_series(analysis.series(ds), trend=analysis.trend(ds), ax=right)
    left.set_title("November 2023 against 2023–24, 15–975 dbar", loc="left", pad=20)
    right.set_title("Indian Ocean, 15–1850 dbar", loc="left", pad=20)
    return figure


def global_series(path):
    total = xr.open_dataset(path, engine="netcdf4").sel(region="global").sum("layer") / 1e6
    season = total.truth.groupby("time.month").mean().sel(month=total.time.dt.month)
    truth, spread, time = total.truth - season, total.members.std("member", ddof=1), total.time
    figure, (top, bottom) = plt.subplots(2, 1, figsize=(9, 5.2), sharex=True, layout="constrained")
    top.plot(time, truth, color=ACCENTS[0], lw=2.2, label="truth")
    top.plot(time, truth + total.error, color=INK, lw=1, label="mapped")
    top.set_title("Global heat content, 15–1850 dbar, less its mean season (synthetic)", loc="left")
    bottom.fill_between(time, -1.96 * spread, 1.96 * spread, color=BAND, label="95% interval")
    bottom.plot(time, total.error, color=INK, lw=1, label="mapped less truth")
    bottom.set(ylim=2.3 * spread.max().item() * np.array([-1, 1]))
    bottom.set_title("The real error, and the interval that the ensemble gave", loc="left")
    for ax in (top, bottom):
        ax.set_ylabel("MJ m⁻²")
        ax.legend(frameon=False, ncols=2, loc="upper center")
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def kuroshio(data):
    table = pd.read_csv(Path(data, "tables/global-januaries.csv"), parse_dates=["time"])
    table = table[table.lon.between(125, 180) & table.lat.between(15, 55) & (table.time.dt.year < 2015)]
    satellites = {
        "sea_level": Path(data, "satellite/aviso-adt-2005-2014.nc"),
        "surface_temperature": Path(data, "satellite/oisst-2005-2014.nc"),
    }
    figure, axes = plt.subplots(2, 2, figsize=(10.5, 5.6), layout="constrained", sharex=True, sharey=True)
    floats = table[table.time.dt.year == 2012]
    for (top, bottom), title, fields in zip(
        axes.T, ("Floats alone", "With satellites"), ({}, satellites), strict=True
    ):
        model = cloudohc.fit(table, "ohc_0_2000", harmonics=0, min_profiles_per_month=0, **fields)
        month = model.grid((135, 175), (26, 44)).sel(time="2012-01").squeeze() / 1e9
        drawn = [
            top.pcolormesh(month.lon, month.lat, month.ohc, cmap="RdYlBu_r", vmin=20, vmax=64),
            bottom.pcolormesh(month.lon, month.lat, month.ohc_sd, cmap="Purples", vmin=0, vmax=7),
        ]
        top.plot(floats.lon, floats.lat, ".", color=INK, ms=2)
        top.set_title(title, loc="left")
        bottom.set_title("Its standard deviation", loc="left")
        bottom.set_xlabel("°E")
    for row, mesh in zip(axes, drawn, strict=True):
        figure.colorbar(mesh, ax=row, label="GJ m⁻²", pad=0.02)
        row[0].set(ylabel="°N", xlim=(135, 175), ylim=(26, 44))
    for ax in axes.flat:
        ax.set_facecolor("0.85")
    return figure


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    draw = {
        "tiles": tiles,
        "indian-ocean": indian_ocean,
        "global-series": global_series,
        "kuroshio": kuroshio,
    }[name]
    draw(*arguments).savefig(FOLDER / f"{name}.png", dpi=130, bbox_inches="tight")
