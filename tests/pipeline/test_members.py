"""An ensemble of several batches and shards, and a long list of profiles: no task holds either whole."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import cloudohc
from cloudohc import analysis
from cloudohc.engine.graph import inputs_of
from cloudohc.files.objects import Folder
from cloudohc.numerics import waves
from cloudohc.pipeline.release.blocks import write_block
from cloudohc.pipeline.workflow import Workflow, checked, gather_inputs
from cloudohc.profiles import run_here
from cloudohc.report import members
from cloudohc.report.context import Context
from cloudohc.report.sections import patterns
from tests.multiscale import lagoon
from tests.pipeline import small

MODELS = {
    "multiscale": (),
    "full": ("covariance.model=space-time", "covariance.half_width=3"),
    "local": ("covariance.model=space-time", "covariance.half_width=3", "ensemble.method=local"),
}


def configure(folder, model, *overrides):
    keys = ("domain.layers=[[15,975]]", "mean.harmonics=1", *MODELS[model], *overrides)
    return lagoon.configure(folder, lagoon.profiles().iloc[::2], *keys)


@pytest.mark.parametrize("model", MODELS)
def test_a_blocks_memory_does_not_grow_with_its_members(tmp_path, monkeypatch, model):
    # What successive tasks share is bounded by itself, but fills only with many batches.
    monkeypatch.setattr("cloudohc.multiscale.tile._load", lambda ref: ref.load())
    monkeypatch.setattr("cloudohc.multiscale.neighbourhood._load_residuals", lambda ref: ref.load())
    monkeypatch.setattr(
        "cloudohc.numerics.waves.amplitudes", lambda w, *_: np.ones((512 // w.group, w.count, w.group), "f4")
    )
    monkeypatch.setattr(waves, "wave_numbers", waves.wave_numbers.__wrapped__)
    peaks = []
    for count in (1536, 1536, 4096):  # the first also compiles
        config = configure(tmp_path, model, f"ensemble.members={count}")
        workflow = Workflow(gather_inputs(*checked(config), run_here))
        for task in workflow.graph.unfinished(inputs_of((block := workflow.blocks[0]).job)):
            task.execute()
        tracemalloc.start()
        write_block(block, workflow.layout, Folder(f"{tmp_path}/release"), None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    further_members = (4096 - 1536) * np.prod(block.shape) * 4
    assert peaks[2] - peaks[1] < further_members / 2


@pytest.fixture(scope="module", params=MODELS)
def refreshed(request, tmp_path_factory, dask_client):
    """A release of 1,030 members that was refreshed by a month, and its model's members in one piece."""
    folder, keys = tmp_path_factory.mktemp("members"), ("ensemble.members=1030", "compute.block=3")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cloudohc.report.write_report", lambda url: None)
        cloudohc.run(configure(folder, request.param, *keys, "domain.end=2011-01"), dask_client)
        url = cloudohc.refresh(config := configure(folder, request.param, *keys), dask_client).url
    return cloudohc.open(url), config


def test_shards_and_lazy_chunks_hold_each_member_in_its_place(refreshed):
    release, config = refreshed
    lazy = small.with_kept_model(config)
    assert lazy["ohc_perturbation"].chunksizes["member"] == (512, 512, 6)
    small.assert_same(release, lazy.compute(scheduler="synchronous"), 1e-4)
    sums = (release["ohc_perturbation"].astype(float) * release["cell_area"]).sum(["lat", "lon"])
    np.testing.assert_allclose(release["ohc_integral_perturbation"], sums, rtol=1e-9)


def test_the_report_of_a_very_large_ensemble_takes_its_first_members_and_says_so(refreshed, monkeypatch):
    release = refreshed[0].assign(mask=refreshed[0]["mask"].load() & (refreshed[0]["lon"] < -144))
    assert not members.is_large(release)
    monkeypatch.setattr(members, "LARGE", 0)
    context = Context(release)
    assert "first 100 members" in patterns.section(context).blocks[0].text
    for function in (analysis.trend_map, analysis.zonal_trend):
        wanted = function(release.isel(member=slice(100)), layer="total")
        np.testing.assert_allclose(context.streamed(function.__name__)["sd"], wanted["sd"], rtol=1e-4)


@pytest.mark.parametrize("model", ["multiscale", "local"])
def test_the_group_of_profiles_is_the_same_when_many_tasks_write_it(
    tmp_path, dask_client, monkeypatch, model
):
    monkeypatch.setattr("cloudohc.report.write_report", lambda url: None)
    table = lagoon.profiles()
    table["time"] = table["time"].dt.floor("20D")  # so that pieces end among profiles of one time
    keys = ("mean.harmonics=1", "ensemble.members=0", "domain.lon=[-146,-142]", *MODELS[model])
    whole = cloudohc.run(lagoon.configure(tmp_path / "whole", table, *keys), dask_client)
    monkeypatch.setattr("cloudohc.stages.profile_group.ROWS_IN_PIECE", 70)
    cut = cloudohc.run(lagoon.configure(tmp_path / "cut", table, *keys), dask_client)
    found, wanted = (xr.open_zarr(outcome.url, group="profiles") for outcome in (cut, whole))
    assert len(found.chunksizes["profile"]) > 2 and wanted["residual"].isnull().any()
    xr.testing.assert_identical(found.load(), wanted.load())
