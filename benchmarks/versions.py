"""Today's defaults against an earlier commit's, side by side, on 30° × 30° for 19 years.

    python -m benchmarks.versions POSITIONS FOLDER [--commit 9569231]

POSITIONS is a table of a few months of real positions, which is repeated over 2004-2022 at the density of 1.5
million profiles on the globe. Each version has one core, and first maps a small case to compile its code. The
times are those of its whole process, with Dask and the report. FOLDER/region.toml is left for other benchmarks.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from cloudohc import grid
from cloudohc.synthetic import Ocean, read_positions, repeat, write_table

ROOT = Path(__file__).parents[1]
CONFIG = """output = "output"
[source]
table = "record.parquet"
[domain]
start = "2004-01"
end = "2022-12"
lon = [-160, -130]
lat = [15, 45]
layers = [[15, 975]]
"""
PROGRAM = """
import sys, time
import cloudohc, dask
from distributed import Client

label, config = sys.argv[1:]
small = ["domain.start=2022-10", "domain.lon=[-146,-144]", "domain.lat=[24,26]"]
small += ["mean.min_profiles_per_month=0", "mean.harmonics=0"]
dask.config.set({"distributed.worker.profile.enabled": False})
loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
    cloudohc.run(cloudohc.load_config(config, [f"output={label}-compiling", *small]), client)
    print(flush=True), input()
    for command, keys in ((cloudohc.run, []), (cloudohc.refresh, ["domain.end=2023-01"])):
        started = time.process_time()
        outcome = command(cloudohc.load_config(config, [f"output={label}", *keys]), client)
        stages = {usage.stage: round(usage.cpu_seconds, 1) for usage in outcome.stages}
        total = time.process_time() - started
        print(f"{label}, {command.__name__}: {total:.0f} core-s, {sum(stages.values()):.0f} in tasks {stages}")
"""


def write_region(positions, folder):
    everywhere = repeat(read_positions(positions), "2004-01", "2023-01", profiles=1_500_000)
    near = everywhere[(abs(grid.wrap(everywhere["lon"] + 145)) <= 75) & (everywhere["lat"] >= -50)]
    write_table(folder / "record.parquet", Ocean(layers=((15, 975),)).sample(near))
    (folder / "region.toml").write_text(CONFIG)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("positions")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--commit", default="9569231")
    options = parser.parse_args()
    folder = options.folder.resolve()
    if not (folder / "region.toml").exists():
        write_region(options.positions, folder)
    archive = subprocess.run(["git", "archive", options.commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "code", filter="data")
    versions = [
        subprocess.Popen(
            [sys.executable, "-c", PROGRAM, label, folder / "region.toml"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for label, code in ((f"at-{options.commit}", folder / "code"), ("today", ROOT))
    ]
    for version in versions:  # both have compiled before either starts
        version.stdout.readline()
    for version in versions:
        print(file=version.stdin, flush=True)
    for version in versions:
        print(version.communicate()[0], end="")


if __name__ == "__main__":
    main()
