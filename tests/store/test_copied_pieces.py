"""A refresh copies the pieces of the group of profiles that have not changed."""

from pathlib import Path

import xarray as xr

import cloudohc
from cloudohc.synthetic import write_table
from tests.store import tiny


def test_only_unchanged_and_whole_pieces_are_copied(tmp_path, dask_client, monkeypatch):
    monkeypatch.setattr("cloudohc.report.write_report", lambda url: None)
    monkeypatch.setattr("cloudohc.stages.profile_group.ROWS_IN_PIECE", 5)
    tiny.write_inputs(tmp_path)
    old = Path(cloudohc.run(tiny.configure(tmp_path), dask_client).url)
    table, listed = tiny.profiles(), xr.open_zarr(old, group="profiles").load()
    assert listed.sizes["profile"] > 20
    revised = (table["time"] - listed["time"].values[6]).abs()
    table.loc[revised.idxmin(), "ohc_15_975"] += 1e7
    write_table(tmp_path / "heat.parquet", table)
    (old / "profiles/lon/c/2").write_bytes(b"cut off")

    new = Path(cloudohc.refresh(config := tiny.configure(tmp_path, tiny.NEXT_MONTH), dask_client).url)
    copied = [(new / f"profiles/lat/c/{n}").samefile(old / f"profiles/lat/c/{n}") for n in range(4)]
    assert copied == [True, False, False, True]

    found = xr.open_zarr(new, group="profiles").load()
    monkeypatch.setattr("cloudohc.stages.profile_group.ROWS_IN_PIECE", 10**6)
    (new / "zarr.json").unlink()
    cloudohc.refresh(config, dask_client)
    wanted = xr.open_zarr(new, group="profiles")
    assert len(wanted.chunksizes["profile"]) == 1
    xr.testing.assert_identical(found, wanted.load())
