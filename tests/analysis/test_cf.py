"""The layout for CDO, NCO and GDAL, read by those tools."""

import json

import numpy as np
import pytest
import xarray as xr

from cloudohc import CloudOHCError, analysis
from tests.analysis.releases import STANDARD, lazy, make_release, wavy
from tests.analysis.tools import assert_area_means, load, tool


@pytest.fixture(scope="module")
def release():
    """Around New Zealand's North Island, and across the date line."""
    options = {"lon": (170, 184), "lat": (-44, -33), "months": 36, "members": 3, "method": "full"}
    return make_release(wavy, layers=STANDARD, **options)


@pytest.fixture(scope="module")
def path(release, tmp_path_factory):
    analysis.export_cf(lazy(release), path := tmp_path_factory.mktemp("cf") / "ohc.nc")
    return path


def test_cdo_and_nco_give_xarrays_area_means(release, path):
    assert_area_means(path, release.ohc, release.cell_area)


def test_cdo_knows_the_layers_the_areas_and_the_months(release, path):
    axis = " ".join(tool("cdo", "-s", "zaxisdes", "-selname,ohc", path).split())
    assert "depth_below_sea" in axis and "lbounds = 0 300 700 ubounds = 300 700 2000" in axis
    tool("cdo", "-s", "gridarea", path, out := path.with_name("out.nc"))
    np.testing.assert_allclose(load(out).cell_area, release.cell_area, rtol=1e-6)
    tool("cdo", "-s", "yearmonmean", "-sellevel,500", "-selname,ohc", path, out)
    months = release.ohc.sel(layer="300-700m", time="2005")
    wanted = months.weighted(months.time.dt.days_in_month).mean("time")
    np.testing.assert_allclose(load(out).ohc[1, 0], wanted, rtol=1e-5)


def test_nco_joins_two_periods(release, path, tmp_path):
    parts = [
        analysis.export_cf(release, tmp_path / f"{i}.nc", **period)
        for i, period in enumerate([{"end": "2005-03"}, {"start": "2005-04"}])
    ]
    tool("ncrcat", *parts, tmp_path / "joined.nc")
    xr.testing.assert_equal(load(tmp_path / "joined.nc"), load(path))


def test_gdal_places_each_map(release, path):
    source = f"NETCDF:{path}:ohc"
    info = json.loads(tool("gdalinfo", "-json", source))
    assert info["geoTransform"] == [170, 1, 0, -33, 0, -1] and "WGS 84" in info["coordinateSystem"]["wkt"]
    sea, land = (
        np.float32(tool("gdallocationinfo", "-valonly", "-wgs84", source, *place).split())
        for place in ((178.5, -34.5), (175.5, -38.5))
    )
    np.testing.assert_allclose(sea, release.ohc.sel(lon=178.5, lat=-34.5).T.values.ravel(), rtol=1e-6)
    np.testing.assert_allclose(land, info["bands"][0]["noDataValue"], rtol=1e-5)


@pytest.mark.parametrize("export", [analysis.export_cf, analysis.export_netcdf])
@pytest.mark.parametrize(
    "layers", [("975-1850", "15-975"), ("300-700m", "0-1000m"), ("700-1850", "0-300m")], ids=str
)
def test_a_layer_is_chosen_by_its_label(export, layers, tmp_path):
    release = make_release(wavy, layers=layers, months=2, members=2)
    file = load(export(release, tmp_path / "a.nc", members=True))
    for label in layers:
        for name in ("ohc", "ohc_perturbation", "mask"):
            wanted = release[name].sel(layer=label)
            np.testing.assert_array_equal(file[name].sel(layer=label).transpose(*wanted.dims), wanted)
    if export is analysis.export_cf:
        axis = file[file.ohc.dims[1]]
        bounds = file[axis.bounds].values
        assert axis[0] < axis[1] and ((bounds[:, 0] < axis) & (axis < bounds[:, 1])).all()
        assert (
            len(tool("cdo", "-s", "showlevel", "-selname,ohc", export(release, tmp_path / "b.nc")).split())
            == 2
        )


@pytest.mark.parametrize("anomaly", ["monthly", "yearly"])
def test_anomalies_with_their_spread_and_members(release, tmp_path, anomaly):
    options = {"baseline": (2004, 2005), "layer": ["0-300m", "0-2000m"], "start": "2004-07"}
    wanted = analysis.anomaly_maps(release, yearly=anomaly == "yearly", members=True, **options)
    file = load(
        analysis.export_cf(lazy(release), tmp_path / "a.nc", anomaly=anomaly, members=True, **options)
    )
    for ending, name in {"": "estimate", "_sd": "sd", "_perturbation": "perturbation"}.items():
        found = file[f"ohc_baseline_anomaly{ending}"].transpose("depth", ..., "time", "lat", "lon")
        np.testing.assert_allclose(found, wanted[name], rtol=1e-6, atol=1)
    last = "2006-01-01" if anomaly == "yearly" else "2006-12-01"
    assert file.time_bounds[-1].dt.strftime("%F").values.tolist() == [last, "2007-01-01"]
    assert file.baseline == "2004/2005" and file.depth_bounds.values.tolist() == [[0, 300], [0, 2000]]
    analysis.export_cf(release, path := tmp_path / "b.nc", anomaly=anomaly, **options)
    assert_area_means(path, wanted.estimate.rename("ohc_baseline_anomaly"), release.cell_area)


def test_the_monthly_anomaly_is_cdos(release, path):
    ours = load(
        analysis.export_cf(release, path.with_name("ours.nc"), anomaly="monthly", baseline=(2004, 2005))
    )
    maps, cycle, out = (path.with_name(f"{name}.nc") for name in ("maps", "cycle", "out"))
    tool("cdo", "-s", "selname,ohc", path, maps)
    tool("cdo", "-s", "ymonmean", "-selyear,2004/2005", maps, cycle)
    tool("cdo", "-s", "ymonsub", maps, cycle, out)
    np.testing.assert_allclose(load(out).ohc, ours.ohc_baseline_anomaly, rtol=0, atol=2e3)


def test_maps_are_written_only_of_mapped_layers(release, tmp_path):
    assert load(analysis.export_cf(release, tmp_path / "a.nc", layer="300-700m")).layer.values == ["300-700m"]
    with pytest.raises(CloudOHCError, match="0-700 m is a sum of layers"):
        analysis.export_cf(release, tmp_path / "a.nc", layer="0-700m")
