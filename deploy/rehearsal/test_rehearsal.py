"""From `launch` and the CronJob to a published release. The tests build on each other, in order."""

import base64
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr
from control_plane import until

OUTPUT = "s3://cloudohc/ohc"
DASK = "kubernetes.dask.org/v1"
CONFIG = """
source.table = "s3://cloudohc/inputs/heat.csv"
domain = { start = "2020-01", lon = [-40, -32], lat = [-30, -24], layers = [[15, 975]] }
mean = { harmonics = 1, min_profiles_per_month = 0 }
ensemble.members = 8
compute.block = 4
"""


def ocean(lat):
    return 4e10 + 2e8 * (lat + 27)


@pytest.fixture(scope="module")
def bucket(storage):
    return s3fs.S3FileSystem(use_listings_cache=False, **storage)


def upload_profiles(bucket, before):
    """Synthetic profiles: a known slope with noise."""
    random, time = np.random.default_rng(0), pd.date_range("2020-01-01", "2022-03-01", freq="8h")
    lon, lat = random.uniform(-42, -30, time.size), random.uniform(-32, -22, time.size)
    heat = ocean(lat) + random.normal(0, 1e8, time.size)
    floats = 1900000 + np.arange(time.size) % 30
    table = pd.DataFrame({"float_id": floats, "time": time, "lon": lon, "lat": lat, "ohc_15_975": heat})
    bucket.pipe("cloudohc/inputs/heat.csv", table[table.time < before].to_csv(index=False).encode())


def latest(bucket, storage):
    name = json.loads(bucket.cat("cloudohc/ohc/latest.json"))["release"]
    release = xr.open_zarr(f"{OUTPUT}/{name}", storage_options=storage).load()
    assert json.loads(release.configuration)["covariance"]["model"] == "multiscale"
    assert release.ohc.notnull().all() and release.ohc_perturbation.notnull().all()
    assert abs(release.ohc - ocean(release.lat)).mean() < 5e7
    return name, str(release.time.values[-1])[:7]


@pytest.fixture
def launch(plane, operator, storage):
    """`cloudohc launch` from outside the cluster, with no more rights than the launcher's role."""
    (secret,) = [
        one for one in plane.list("secrets") if one["metadata"]["name"].startswith("cloudohc-launcher")
    ]
    kubeconfig = plane.kubeconfig("launcher", base64.b64decode(secret["data"]["token"]).decode())
    (plane.folder / "config.toml").write_text(CONFIG)
    command = [sys.executable, "-m", "cloudohc", "launch", plane.folder / "config.toml", "--image=cloudohc"]
    command += [f"--kubeconfig={kubeconfig}", f"--set=output={OUTPUT}", "--workers=2"]
    return lambda *words: subprocess.Popen(
        [*command, *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


@pytest.fixture(autouse=True)
def nothing_is_left_and_nothing_was_refused(plane):
    yield
    until(lambda: not dask_pods(plane), 120, "the pods to go")
    until(lambda: not plane.list("daskjobs", DASK) + plane.list("daskclusters", DASK), 60, "the job to go")
    assert plane.refusals() == set()


def dask_pods(plane, component=None):
    roles = [
        (pod.get("metadata").get("labels", {}).get("dask.org/component"), pod) for pod in plane.list("pods")
    ]
    return [pod for role, pod in roles if role and component in (None, role)]


def patch(plane, kind, name, change):
    plane.kubectl("patch", kind, name, "--type=merge", "-p", json.dumps(change))


@pytest.fixture(scope="module")
def cronjob(plane, operator, storage):
    """Only the two ConfigMaps that users edit are changed."""
    changes = {
        "cloudohc-config": {"config.toml": CONFIG},
        "cloudohc-schedule": {"OUTPUT": OUTPUT, "WORKERS": "1"},
    }
    for item in plane.list("configmaps"):
        if data := changes.get(item["metadata"]["name"].rpartition("-")[0]):
            patch(plane, "configmap", item["metadata"]["name"], {"data": data})
    return plane.list("cronjobs", "batch/v1beta1")[0]


def start_job(plane, cronjob, name):
    spec = cronjob["spec"]["jobTemplate"]["spec"]
    plane.create({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": name}, "spec": spec})


def outcome(plane, kubelet, name):
    """How a Job ended, and the logs of its pods."""

    def conditions():
        jobs = [job for job in plane.list("jobs", "batch/v1") if job["metadata"]["name"] == name]
        return jobs[0]["status"].get("conditions")

    ended = until(conditions, 900, f"the Job {name}")[0]["type"]
    return ended, ["".join(lines) for pod, lines in kubelet.logs.items() if pod.startswith(f"{name}-")]


def test_the_image_runs_the_demo_without_root(in_image, plane):
    assert "uid=10001(cloudohc)" in in_image("id", ["id"])
    print(in_image("demo", ["cloudohc", "demo", "/tmp/demo"]))
    assert list((plane.folder / "demo/tmp/demo").rglob("latest.json"))


def test_a_run_that_fails_fails_launch_and_shows_why(launch):
    with launch() as process:
        output = process.communicate(timeout=600)[0]
    print(output)
    assert process.returncode == 1
    assert "inputs/heat.csv" in output and "the runner exited with status 1" in output


def test_a_refresh_that_fails_is_a_failed_job(plane, kubelet, cronjob):
    start_job(plane, cronjob, "doomed")
    ended, logs = outcome(plane, kubelet, "doomed")
    assert ended == "Failed"
    assert len(logs) >= 2 and all("inputs/heat.csv" in log for log in logs[:2])


def test_deleting_the_job_ends_its_cluster(plane, cronjob):
    start_job(plane, cronjob, "cancelled")
    until(lambda: dask_pods(plane, "worker"), 120, "workers")
    plane.kubectl("delete", "job", "cancelled", "--wait=false")
    until(lambda: not plane.list("daskjobs", DASK), 20, "the launcher to delete its DaskJob")


def test_launch_publishes_a_release_though_a_worker_is_lost(launch, plane, kubelet, bucket, storage):
    upload_profiles(bucket, before="2022-01-03")
    with launch() as process:
        until(lambda: process.poll() is not None or bucket.glob("cloudohc/ohc/work/*/*.npz"), 600, "a block")
        assert process.poll() is None, process.stdout.read()
        lost = dask_pods(plane, "worker")[0]["metadata"]["name"]
        kubelet.children[lost].kill()
        plane.kubectl("delete", "pod", lost, "--wait=false")
        output = process.communicate(timeout=900)[0]
    print(output)
    assert process.returncode == 0
    assert latest(bucket, storage)[1] == "2021-12"


def test_the_schedule_publishes_a_new_month(plane, kubelet, cronjob, bucket, storage):
    upload_profiles(bucket, before="2022-02-03")
    patch(
        plane,
        "cronjob",
        "cloudohc-refresh",
        {"spec": {"schedule": "* * * * *", "suspend": False, "startingDeadlineSeconds": 60}},
    )
    active = until(lambda: plane.list("cronjobs", "batch/v1beta1")[0]["status"].get("active"), 120, "a Job")
    patch(plane, "cronjob", "cloudohc-refresh", {"spec": {"suspend": True}})
    ended, logs = outcome(plane, kubelet, active[0]["name"])
    print(*logs)
    assert (ended, len(logs)) == ("Complete", 1)
    assert latest(bucket, storage)[1] == "2022-01"


def test_with_nothing_new_the_job_succeeds_and_publishes_nothing(plane, kubelet, cronjob, bucket, storage):
    before = latest(bucket, storage)
    start_job(plane, cronjob, "idle")
    assert outcome(plane, kubelet, "idle")[0] == "Complete"
    assert latest(bucket, storage) == before
