import gc
import os
import platform
import socket
import sys
import tarfile
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# Dask's profiler calls sys._current_frames(), which can deadlock a process on Python 3.11.7.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
# An idle cluster otherwise spends a good part of a core on watching itself.
for name in ("ADMIN__TICK__INTERVAL", "ADMIN__SYSTEM_MONITOR__INTERVAL", "WORKER__MEMORY__MONITOR_INTERVAL"):
    os.environ[f"DASK_DISTRIBUTED__{name}"] = "2s"
os.environ.pop("DASK_SCHEDULER_ADDRESS", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_ignore_collect(collection_path, config):
    """A run of the quick tests does not even import the slow files."""
    from tests import slow

    if config.option.markexpr == "not slow" and collection_path.is_relative_to(config.rootpath):
        return collection_path.relative_to(config.rootpath).as_posix() in slow.entries() or None
    return None


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    from tests import order, slow

    entries = slow.entries()
    for item in items:  # before -m selects
        if slow.is_listed(item.nodeid, entries):
            item.add_marker(pytest.mark.slow)
    yield
    items[:] = order.in_order(items)
    gc.freeze()  # so that no collection goes through all the libraries again


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadScopeScheduling

    from tests import order

    class InGroups(LoadScopeScheduling):
        _split_scope = staticmethod(order.group_of)

    return InGroups(config, log) if config.option.dist == "loadscope" else None


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        if os.environ.get("CLOUDOHC_REQUIRE_DATA"):
            pytest.fail(f"the tests on real data must run, but {DATA} is absent")
        pytest.skip(f"the real Argo data are not at {DATA}")
    return DATA


@pytest.fixture(scope="session")
def gdac_indian(shared_data, tmp_path_factory):
    """The unpacked Indian Ocean GDAC tree. Read it only."""
    if unpacked := os.environ.get("CLOUDOHC_TEST_GDAC"):
        return Path(unpacked)
    folder = tmp_path_factory.mktemp("real")
    with tarfile.open(shared_data / "gdac-indian.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "gdac-indian"


@pytest.fixture(scope="session", autouse=True)
def loopback_only():
    """Fails any test in which this process looks up or connects to another host."""

    def check(event, arguments):
        if event not in {"socket.connect", "socket.getaddrinfo"}:  # even id() comes here
            return
        if event == "socket.connect" and arguments[0].type == socket.SOCK_STREAM:
            host = arguments[1][0] if isinstance(arguments[1], tuple) else None
        else:
            host = arguments[0] if event == "socket.getaddrinfo" else None
        host = host.decode() if isinstance(host, bytes) else host
        if host and not host.startswith("127.") and host not in ("localhost", "::1", socket.gethostname()):
            pytest.fail(f"a test tried to contact {host}")

    sys.addaudithook(check)


@pytest.fixture(scope="session")
def dask_client():
    """A real cluster of two worker processes. It is not the default client."""
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """The endpoint of a real S3 server."""
    from tests import s3

    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        pytest.skip("SeaweedFS, the tests' S3 server, has no wheel for Intel Macs")
    with s3.server(tmp_path_factory.mktemp("s3")) as endpoint:
        yield endpoint


@pytest.fixture
def s3_bucket(s3_server, monkeypatch):
    """The s3:// URL of a new bucket, with the environment of this process and its children set for it."""
    import s3fs

    from tests import s3

    name = f"test-{uuid.uuid4().hex[:12]}"
    s3.admin(s3_server).create_bucket(Bucket=name)
    for variable, value in s3.environment(s3_server).items():
        monkeypatch.setenv(variable, value)
    s3fs.S3FileSystem.clear_instance_cache()
    yield f"s3://{name}"
    s3fs.S3FileSystem.clear_instance_cache()
