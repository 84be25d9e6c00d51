"""Refresh a real product, and compare it with a computation from scratch with the same fitted model.

    python -m benchmarks.refresh CONFIG FOLDER

CONFIG names a local GDAC and a fixed end. A copy of that GDAC is published without its last month. Then the
month arrives, one old profile is revised and another is withdrawn.
"""

import shutil
import sys
import time
from pathlib import Path

import netCDF4
import numpy as np

import cloudohc
from benchmarks.job import core_seconds
from cloudohc import grid
from cloudohc.cluster.connect import connect
from tests.pipeline import real

INDEX = "ar_index_global_prof.txt"


def show_share(refreshed, wall, first, first_wall):
    print(
        f"refresh: {refreshed.windows_computed / first.windows_computed:.1%} of the windows, "
        f"{core_seconds(refreshed) / core_seconds(first):.1%} of the tasks' core time, and, with its report, "
        f"{wall / first_wall:.1%} of the wall time ({wall:.0f} s)"
    )


def main(config_file, folder):
    original = cloudohc.load_config(config_file)
    gdac = Path(shutil.copytree(original.source.gdac, folder / "gdac"))
    config = cloudohc.load_config(original, [f"source.gdac={gdac}", f"output={folder / 'out'}"])
    lines = (gdac / INDEX).read_text().splitlines()
    first_row = next(i for i, line in enumerate(lines) if line.startswith("file,")) + 1
    header, rows = lines[:first_row], [line.split(",") for line in lines[first_row:]]

    def write_index(end):
        listed = [",".join(row) for row in rows if row[1][:6] <= end.replace("-", "")]
        (gdac / INDEX).write_text("\n".join(header + listed) + "\n")
        return set(listed)

    earlier = grid.month_label(grid.month_index(config.domain.end) - 1)
    before = write_index(earlier)
    with connect() as client:
        started = time.monotonic()
        first = cloudohc.run(cloudohc.load_config(config, [f"domain.end={earlier}"]), client)
        first_wall = time.monotonic() - started

        used = cloudohc.open(first.url, "profiles").isel(layer=0).to_dataframe().dropna()
        revised, withdrawn = (
            next(row for row in rows if row[0].endswith(f"{profile.float_id}_{profile.cycle:03d}.nc"))
            for profile in used.iloc[[len(used) // 4, len(used) // 2]].itertuples()
        )
        warm(gdac, revised[0])
        revised[-1] = str(int(revised[-1]) + 10**10)  # updated a year later
        rows.remove(withdrawn)
        changed = {line.split("/")[1] for line in before ^ write_index(config.domain.end)}

        started = time.monotonic()
        second = cloudohc.refresh(config, client)
        show_share(second, time.monotonic() - started, first, first_wall)
        read, listed = second.ingest["floats_read"], second.ingest["floats_listed"]
        print(f"read {read} of {listed} floats; the index changed for {len(changed)}, in reach or not")
        print(f"profiles withdrawn: {second.ingest['profiles_withdrawn']}")
        found, wanted = cloudohc.open(second.url), real.from_scratch(config, folder / "scratch")
        names = ["ohc", "ohc_sd", "n_profiles", "ohc_perturbation"]
        differences = (abs(found[names] - wanted[names]).max() / wanted[names].std()).compute(
            scheduler=client
        )
        print(
            "largest difference from scratch, over the variable's spread:", differences.to_pandas().to_dict()
        )
        moved = abs(found["ohc"] - cloudohc.open(first.url)["ohc"]).max(["layer", "lat", "lon"]).to_series()
        print("months that changed:", [f"{month:%Y-%m}" for month in moved.index[moved > 0]])


def warm(gdac, path):
    """Add a tenth of a degree to one cycle in its float's file."""
    centre, number, _, name = path.split("/")
    with netCDF4.Dataset(gdac / f"dac/{centre}/{number}/{number}_prof.nc", "a") as file:
        for index in np.flatnonzero(file["CYCLE_NUMBER"][:] == int(name[:-3].split("_")[1])):
            for variable in ("TEMP", "TEMP_ADJUSTED"):
                file[variable][index] = file[variable][index] + 0.1


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
