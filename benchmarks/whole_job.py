"""The paper's whole job on a synthetic ocean: the globe, 228 months, two layers, 500 members, and the report.

    python -m benchmarks.whole_job FOLDER [table] [run] [refresh] [report] [score]

With no step named, all are taken. Each command is a process that is watched from outside, and the run and the
refresh each write their report. It needs about 20 GB of disk.
"""

import argparse
import json
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

import cloudohc
from benchmarks import global_scores
from benchmarks.field_cases import DATA, FIELDS, POSITIONS
from cloudohc.cluster.connect import connect
from cloudohc.files.objects import Folder
from cloudohc.store.releases import Catalogue
from cloudohc.synthetic import FieldOcean, grow, read_field, read_positions, write_table

LAYERS = [(15, 975), (975, 1850)]
START, END, NEXT = "2004-01", "2022-12", "2023-01"
DENSITY = 350  # gives about 1.5 million profiles
# Only Python can mark a release as synthetic. The cluster is the default one, with a worker for each core.
CALLS = {
    "run": "cloudohc.run('job.toml', synthetic=True)",
    "refresh": "cloudohc.refresh('job.toml')",
    "report": "with connect() as client, client.as_current(): write_report('output')",
}
_PROGRAM = """
import cloudohc, logging
from cloudohc.cluster.connect import connect
from cloudohc.report import write_report
logging.getLogger("cloudohc").addHandler(logging.StreamHandler())
logging.getLogger("cloudohc").setLevel(logging.INFO)
"""


def ocean():
    """NOAA's ERSST from 1978 on, with eddies and a warming that rises from 0.3 to 1.4 W m-2 in all."""
    path, scale, offset = FIELDS["ersst"]
    sizes = {"scale": (scale, scale / 5), "offset": (offset, 10e9)}
    field = read_field(DATA / path, LAYERS, START, NEXT, first_year=1978, **sizes)
    warming = {"warming": (0.6, 0.25), "acceleration": (0.4, 0.15)}
    return FieldOcean(field, 1, eddies=(8e8, 2e8), noise=(1.5e8, 4e7), **warming)


def write_tables(folder):
    real = read_positions(DATA / POSITIONS)
    profiles = ocean().sample(grow(real, (-180, 180), (-90, 90), START, NEXT, density=DENSITY, seed=1))
    write_table(folder / "first.parquet", profiles[profiles["time"] < NEXT])
    write_table(folder / "next.parquet", profiles)
    print("profiles by year:", profiles.groupby(profiles["time"].dt.year).size().to_dict())


class Watched:
    """A command, with the CPU time and memory of all its processes, and the disk that it takes."""

    def __init__(self, folder, command, end):
        (folder / "job.toml").write_text(
            f'output = "output"\n[source]\ntable = "profiles.parquet"\n[domain]\nstart = "{START}"\nend = "{end}"\n'
        )
        self._folder, self._cpu, self._free = folder, {}, shutil.disk_usage(folder).free
        self.client_bytes = self.worker_bytes = self.disk_bytes = 0
        arguments = [sys.executable, "-c", _PROGRAM + CALLS[command]]
        self._process = subprocess.Popen(
            arguments,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        started = time.monotonic()
        threading.Thread(target=self._watch, daemon=True).start()
        for line in self._process.stdout:
            print(
                f"{time.monotonic() - started:6.0f} s {self.cpu_seconds:6.0f} core-s  {line}",
                end="",
                flush=True,
            )
            if line.startswith("Published"):
                self.until_published = self.cpu_seconds
        self.seconds = time.monotonic() - started
        if self._process.wait():
            sys.exit(f"cloudohc {command} ended with status {self._process.returncode}")
        print(
            f"{command}: {self.seconds:.0f} s, {self.cpu_seconds:.0f} core-seconds in all processes; largest worker "
            f"{self.worker_bytes / 1e6:.0f} MB, client {self.client_bytes / 1e6:.0f} MB; "
            f"disk grew by at most {self.disk_bytes / 1e9:.1f} GB",
            flush=True,
        )

    @property
    def cpu_seconds(self):
        return sum(list(self._cpu.values()))

    def _watch(self):
        while self._process.poll() is None:
            with suppress(psutil.Error):
                client = psutil.Process(self._process.pid)
                for process in (client, *client.children(recursive=True)):
                    self._cpu[process.pid] = sum(process.cpu_times()[:2])
                    kind = "client_bytes" if process == client else "worker_bytes"
                    setattr(self, kind, max(getattr(self, kind), process.memory_info().rss))
            self.disk_bytes = max(self.disk_bytes, self._free - shutil.disk_usage(self._folder).free)
            time.sleep(0.5)


def run(folder):
    shutil.copy(folder / "first.parquet", folder / "profiles.parquet")
    watched, output = Watched(folder, "run", END), Folder(f"{folder}/output")
    url = cloudohc.open(output.url).encoding["source"]
    stages = [(usage["stage"], usage["cpu_seconds"]) for usage in Catalogue.read(output).manifest()["usage"]]
    whole = {
        "seconds": watched.seconds,
        "with_report": watched.cpu_seconds,
        "cpu_seconds": watched.until_published,
    }
    (folder / "run.json").write_text(json.dumps(whole | {"url": url, "stages": stages}))
    sizes = [sum(place.sizes().values()) / 1e9 for place in (Folder(url), output / "work")]
    print(f"release {sizes[0]:.1f} GB, work/ {sizes[1]:.1f} GB", flush=True)


def refresh(folder):
    shutil.copy(folder / "next.parquet", folder / "profiles.parquet")
    first, watched = json.loads((folder / "run.json").read_text()), Watched(folder, "refresh", NEXT)
    shares = watched.seconds / first["seconds"], watched.cpu_seconds / first["with_report"]
    print("of the run: {:.1%} of the wall time, {:.1%} of the core time".format(*shares), flush=True)


def report(folder):
    Watched(folder, "report", NEXT)


def score(folder):
    release = cloudohc.open(json.loads((folder / "run.json").read_text())["url"])
    with connect(workers=2) as client:
        series = global_scores.series(release, ocean(), client)
    series.to_netcdf(folder / "series.nc", engine="netcdf4")
    print(global_scores.table(series).round(2).to_string())


def main():
    steps = {"table": write_tables, "run": run, "refresh": refresh, "report": report, "score": score}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", default=list(steps))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for step in options.steps:
        steps[step](options.folder.resolve())


if __name__ == "__main__":
    main()
