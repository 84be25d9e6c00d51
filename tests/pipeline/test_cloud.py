"""The command line against a real S3 server, with the scheduler and each worker a process of its own."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler

import numpy as np
import pytest
import xarray as xr

import cloudohc
from cloudohc import CloudOHCError
from cloudohc.files.objects import Folder
from tests import s3
from tests.pipeline import small

KEYS = ("ensemble.method=full", "domain.layers=[[15,975]]", "compute.block=2")
BLOCKS = 24


@pytest.fixture(scope="module")
def local(table, tmp_path_factory):
    """Settings, and their result on this machine's disk."""
    config = small.configure(tmp_path_factory.mktemp("local"), *KEYS, table=table)
    return config, cloudohc.build(config).compute(scheduler="synchronous")


class Cluster:
    def __init__(self, folder, endpoint):
        self.folder, self.processes = folder, []
        self.environment = os.environ | s3.environment(endpoint)
        self.address = f"tcp://127.0.0.1:{s3.free_ports(1)[0]}"

    def start(self, *command):
        home = self.folder / f"process-{len(self.processes)}"
        home.mkdir()
        with (home / "stdout").open("w") as out, (home / "stderr").open("w") as err:
            process = subprocess.Popen(
                [sys.executable, "-m", *command], cwd=home, env=self.environment, stdout=out, stderr=err
            )
        process.home = home
        self.processes.append(process)
        return process

    def worker(self):
        options = (
            "--nthreads=1",
            "--no-nanny",
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
            "--no-dashboard",
        )
        return self.start("dask", "worker", self.address, *options)

    def run(self, config, output):
        file = small.write_toml(config, self.folder / "config.toml")
        return self.start(
            "cloudohc", "run", str(file), f"--set=output={output}", "--scheduler", self.address, "--json"
        )


@contextmanager
def cluster_on(folder, endpoint):
    cluster = Cluster(folder, endpoint)
    try:
        cluster.start(
            "dask",
            "scheduler",
            f"--host={cluster.address}",
            "--dashboard-address=127.0.0.1:0",
            "--no-dashboard",
        )
        cluster.workers = [cluster.worker(), cluster.worker()]
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def finish(process):
    status = process.wait(600)
    log = (process.home / "stderr").read_text()
    assert status == 0, log
    assert s3.SECRET not in log
    return json.loads((process.home / "stdout").read_text())


def wait_for_blocks(output, count, client):
    while (done := len((Folder(output) / "work/maps").children())) < count:
        assert client.poll() is None, (client.home / "stderr").read_text()
        time.sleep(0.02 if done else 0.1)


@contextmanager
def polling_reader(output, wanted):
    """Whenever the product opens, it must be whole."""
    stop, seen = threading.Event(), []

    def poll():
        while not (stop.wait(0.3) and "whole" in seen):
            try:
                release = cloudohc.open(output)
            except CloudOHCError as error:
                seen.append("none" if "no release" in str(error) and "whole" not in seen else error)
                continue
            try:
                small.assert_same(release.compute(scheduler="synchronous"), wanted)
                seen.append("whole")
                stop.wait()
            except Exception as error:
                seen.extend([error, "whole"])

    reader = threading.Thread(target=poll, daemon=True)
    reader.start()
    try:
        yield
    except BaseException:
        seen.append("whole")
        raise
    finally:
        stop.set()
        reader.join(120)
    assert set(seen) == {"none", "whole"}


def test_a_run_on_s3_whose_client_is_killed_resumes_to_the_local_result(
    local, s3_server, s3_bucket, tmp_path
):
    (config, wanted), output = local, f"{s3_bucket}/ohc"
    with cluster_on(tmp_path, s3_server) as cluster, polling_reader(output, wanted):
        client = cluster.run(config, output)
        wait_for_blocks(output, 4, client)
        client.kill()
        client.wait()
        outcome = finish(cluster.run(config, output))
    stages = {stage["stage"]: stage["tasks"] for stage in outcome["stages"]}
    assert "likelihood fits" not in stages
    assert 0 < stages["maps"] <= BLOCKS - 4

    small.assert_same(xr.open_zarr(outcome["url"]).load(), wanted)
    assert b"<html" in Folder(output).read(outcome["report"].removeprefix(f"{output}/"))
    assert not any(s3.SECRET.encode() in Folder(output).read(name) for name in Folder(output).sizes())


def test_a_run_that_gets_503s_and_loses_a_worker_gives_the_local_result(
    local, s3_server, s3_bucket, tmp_path
):
    config, wanted = local
    with (
        s3.proxy(s3_server, failing=0.05) as (endpoint, requests),
        cluster_on(tmp_path, endpoint) as cluster,
        polling_reader(s3_bucket, wanted),
    ):
        client = cluster.run(config, s3_bucket)
        wait_for_blocks(s3_bucket, 4, client)
        cluster.workers[0].kill()
        assert len((Folder(s3_bucket) / "work/maps").children()) < BLOCKS
        finish(client)
    assert {method for method, _, status, _ in requests if status == 503} >= {"GET", "PUT"}


def test_a_release_opens_over_http_without_listing(local, dask_client):
    config, wanted = local
    url = cloudohc.run(config, dask_client).url

    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(403)

        def log_message(self, *arguments):
            pass

    with s3.serving(partial(Handler, directory=config.output)) as address:
        opened = cloudohc.open(address)
        small.assert_same(opened.load(), wanted)
        one = cloudohc.open(address)["ohc_perturbation"].isel(member=3, time=0, lat=0, lon=0)
        np.testing.assert_array_equal(one, opened["ohc_perturbation"].isel(member=3, time=0, lat=0, lon=0))
        assert cloudohc.open(address, "verdicts")["count"].sel(verdict="good") > 0
        plain = xr.open_zarr(url.replace(config.output, address))
        small.assert_same(plain, wanted[["ohc", "ohc_sd"]])


def test_workers_that_cannot_see_the_output_are_refused(local, dask_client):
    with pytest.raises(CloudOHCError, match="workers cannot see"):
        cloudohc.run(cloudohc.load_config(local[0], ["output=memory://only-here"]), dask_client)
