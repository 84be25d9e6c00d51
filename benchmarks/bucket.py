"""One worker maps a layer of 30° × 30° for four years, with the report: into a folder, a bucket, and a late bucket.

    python -m benchmarks.bucket FOLDER [--delay 0.03] [--code CHECKOUT] [--requests FILE]

The profiles are synthetic and reach 15° beyond the region. The bucket is the tests' S3 server on loopback, behind a
proxy that holds each request. Times are wall times, so the machine should be idle. With --code, another checkout
does the mapping.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from cloudohc.synthetic import Ocean, drift, write_table
from tests import s3

# US dollars for a thousand requests: S3 Standard's list prices in us-east-1.
PRICES = {"GET": 0.0004, "HEAD": 0.0004, "PUT": 0.005, "LIST": 0.005, "DELETE": 0}
DOMAIN = {"start": "2019-01", "end": "2022-12", "lon": [-160, -130], "lat": [15, 45], "layers": [[15, 975]]}
WARMING_UP = {
    "domain": DOMAIN | {"start": "2022-01", "lon": [-146, -144], "lat": [24, 26]},
    "mean": {"harmonics": 0, "min_profiles_per_month": 0},
}
# One cluster serves all runs, so that only the first pays for imports and compiled code.
_PROGRAM = """
import json, sys, time, cloudohc
from cloudohc.cluster.connect import connect
with connect(workers=1) as client:
    for line in sys.stdin:
        started = time.monotonic()
        cloudohc.run(json.loads(line), client)
        print(time.monotonic() - started, flush=True)
"""


def priced(requests):
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in requests.most_common())
    price = sum(PRICES[kind] * count for kind, count in requests.items()) / 1000
    return f"{requests.total():,} requests ({kinds}), ${price:.3f}"


def kind_of(method, path):
    return "LIST" if "list-type" in path else "DELETE" if path.endswith("?delete") else method


def write_tables(folder):
    record = Ocean().sample(drift((-175, -115), (0, 60), DOMAIN["start"], DOMAIN["end"]))
    write_table(
        folder / "near.parquet", record[(abs(record["lon"] + 145) < 5) & (abs(record["lat"] - 25) < 5)]
    )
    write_table(folder / "region.parquet", record)


@contextmanager
def mapper(code, endpoint):
    """Yields a function that runs a configuration in another process, and returns the seconds."""
    environment = os.environ | s3.environment(endpoint) | {"PYTHONPATH": str(code)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _PROGRAM], cwd=code, env=environment, **pipes) as process:

        def run(output, table, settings):
            config = {"output": output, "source": {"table": str(table)}, **settings}
            print(json.dumps(config), file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit("The run failed."))

        yield run


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--delay", type=float, default=0.03, help="seconds")
    parser.add_argument("--code", type=Path, default=Path(__file__).parents[1])
    parser.add_argument("--requests", type=Path, help="lists the late run's requests there")
    options, delay, ends = parser.parse_args(), 0.0, []
    (folder := options.folder.resolve()).mkdir(parents=True, exist_ok=True)
    if not (table := folder / "region.parquet").exists():
        write_tables(folder)

    @contextmanager
    def held():
        time.sleep(delay)
        yield
        ends.append(time.monotonic())

    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        s3.server(scratch) as endpoint,
        s3.proxy(endpoint, delay=held) as (url, requests),
        mapper(options.code.resolve(), url) as run,
    ):
        s3.admin(endpoint).create_bucket(Bucket="ohc")
        run("s3://ohc/warm", folder / "near.parquet", WARMING_UP)
        print(f"folder: {(local := run(f'{scratch}/ohc', table, {'domain': DOMAIN})):.1f} s", flush=True)
        print(f"bucket: {(prompt := run('s3://ohc/prompt', table, {'domain': DOMAIN})):.1f} s", flush=True)
        delay, requests[:], ends[:] = options.delay, [], []
        print(f"late bucket: {(late := run('s3://ohc/late', table, {'domain': DOMAIN})):.1f} s")
    print(priced(Counter(kind_of(*request[:2]) for request in requests)))
    print(
        f"Of the folder's time, the delay adds {(late - prompt) / local:.0%}, "
        f"and the bucket with its delay {late / local - 1:.0%}."
    )
    if options.requests:
        lines = (
            f"{end - ends[0]:.3f} {' '.join(map(str, r))}\n" for end, r in zip(ends, requests, strict=False)
        )
        options.requests.write_text("".join(lines))


if __name__ == "__main__":
    main()
