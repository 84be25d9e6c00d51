"""What the whole job would cost an earlier commit: a part of it, run by both versions side by side.

    python -m benchmarks.versions FOLDER [--commit 9915402]

FOLDER is that of `benchmarks.whole_job`. Each version first maps a small case to compile its code. The part has
more halo than the globe, so once the whole job has run, each of its stages is scaled by that stage's own ratio.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd

from benchmarks.whole_job import END, START
from cloudohc.synthetic import write_table

ROOT = Path(__file__).parents[1]
LON, LAT, HALO = (60, 80), (-45, -5), 10
CONFIG = f"""output = "output"
[source]
table = "part.parquet"
[domain]
start = "{START}"
end = "{END}"
lon = {list(LON)}
lat = {list(LAT)}
"""
PROGRAM = """
import json, sys, time
from unittest import mock
import cloudohc, cloudohc.report, dask
from distributed import Client

label, config = sys.argv[1:]
small = ["domain.start=2022-07", "domain.lon=[64,66]", "domain.lat=[-26,-24]", "domain.layers=[[15,975]]"]
small += ["mean.min_profiles_per_month=0", "mean.harmonics=0"]
dask.config.set({"distributed.worker.profile.enabled": False})
loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
    with mock.patch("cloudohc.report.write_report"):
        cloudohc.run(cloudohc.load_config(config, [f"output={label}-compiling", *small]), client)
        print(flush=True), input()
        started = time.process_time()
        outcome = cloudohc.run(cloudohc.load_config(config, [f"output={label}"]), client)
    stages = [(usage.stage, usage.cpu_seconds) for usage in outcome.stages]
    print(json.dumps({"stages": stages, "cpu_seconds": time.process_time() - started}))
"""
_NAMED = ("screening", "window fits", "simulated anomalies", "window means", "residuals", "maps")


def by_stage(stages, cpu_seconds):
    """The dear stages, and all else with the client."""
    seconds = pd.DataFrame(stages, columns=["stage", "seconds"]).replace("tile maps", "maps")
    seconds = seconds.groupby("stage")["seconds"].sum().reindex(_NAMED)
    return pd.concat([seconds, pd.Series({"all else": cpu_seconds - seconds.sum()})])


def side_by_side(whole, commit):
    (folder := whole / "versions").mkdir(exist_ok=True)
    table = pd.read_parquet(whole / "first.parquet")
    near = [table[axis].between(a - HALO, b + HALO) for axis, (a, b) in (("lon", LON), ("lat", LAT))]
    write_table(folder / "part.parquet", table[near[0] & near[1]])
    (folder / "part.toml").write_text(CONFIG)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "code", filter="data")
    versions = {
        label: subprocess.Popen(
            [sys.executable, "-c", PROGRAM, f"at-{label}", folder / "part.toml"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for label, code in ((commit, folder / "code"), ("today", ROOT))
    }
    for version in versions.values():  # both have compiled before either starts
        version.stdout.readline()
    for version in versions.values():
        print(file=version.stdin, flush=True)
    return pd.DataFrame({label: by_stage(**json.loads(v.communicate()[0])) for label, v in versions.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--commit", default="9915402")
    options = parser.parse_args()
    whole, commit = options.folder.resolve(), options.commit
    if not (saved := whole / f"against-{commit}.csv").exists():
        side_by_side(whole, commit).to_csv(saved)
    table = pd.read_csv(saved, index_col=0)
    if (whole / "run.json").exists():
        run = json.loads((whole / "run.json").read_text())
        table["whole job"] = by_stage(run["stages"], run["cpu_seconds"])
        table[f"scaled to {commit}"] = table["whole job"] * table[commit] / table["today"]
    table.loc["sum"] = table.sum()
    print(table.round().assign(ratio=(table["today"] / table[commit]).round(2)).to_string())


if __name__ == "__main__":
    main()
