"""Other tools' masks and other groups' series, on a release of real profiles."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cloudohc
from cloudohc import CloudOHCError, analysis
from cloudohc.report import comparisons
from cloudohc.report.context import Context
from cloudohc.report.sections import variability
from tests.analysis.releases import make_release
from tests.analysis.tools import assert_area_means, load, tool
from tests.report.test_commands import run


@pytest.fixture(scope="module")
def files(shared_data):
    return shared_data / "failing-outputs"


@pytest.fixture(scope="module")
def nea(files, tmp_path_factory, dask_client):
    folder = tmp_path_factory.mktemp("nea")
    for name in ("nea.toml", "nea.csv"):
        shutil.copy(files / "release" / name, folder)
    return cloudohc.run(folder / "nea.toml", dask_client).url


def upper_trend(url, *options):
    return json.loads(run("trend", url, "--layer", "0-700m", "--json", *options).stdout)


@pytest.mark.parametrize(
    ("mask", "east", "trend"),
    [
        ("rm_two.nc", -13, -2.642),
        ("rm_two.nc#0", -14, -2.758),
        ("rm_one.nc", -14, -2.758),
        ("two.geojson", -13, -2.642),
        ("two.geojson#west", -14, -2.758),
        ("reccap.nc#atlantic", -13, -2.642),
        ("reccap.nc#open_ocean:1", -13, -2.642),
        ("reccap.nc#open_ocean:Atlantic", -13, -2.642),
    ],
)
def test_a_mask_gives_the_trend_of_its_cells(nea, files, mask, east, trend):
    [found] = upper_trend(nea, "--mask", files / "mask-regionmask" / mask).values()
    [box] = upper_trend(nea, "--lon", -17, east).values()
    assert (found["area_m2"], found["trend_w_m2"]) == pytest.approx((box["area_m2"], box["trend_w_m2"]))
    assert abs(found["trend_w_m2"] - trend) < found["sd_w_m2"] / 2  # as version 0.2.0 mapped these cells


def test_all_regions_of_a_file_in_one_call(nea, files):
    two, reccap = (files / "mask-regionmask" / name for name in ("two.geojson", "reccap.nc"))
    each = upper_trend(nea, "--mask", two, "--each")
    assert list(each) == ["west", "east"]
    assert each["west"]["0-700m"]["trend_w_m2"] == pytest.approx(
        upper_trend(nea, "--lon", -17, -14)["0-700m"]["trend_w_m2"]
    )
    printed = run("trend", nea, "--mask", f"{reccap}#atlantic", "--each")
    assert printed.stdout.startswith("region") and "\nNA STSS" in printed.stdout
    assert "no cell in the domain: " in printed.stderr and "AEQU" in printed.stderr
    rows = pd.read_csv(io.StringIO(run("series", nea, "--mask", two, "--each", "--layer", "total").stdout))
    np.testing.assert_allclose(
        rows.groupby("time").ohc_zj.sum(), analysis.series(cloudohc.open(nea)).estimate[-1]
    )
    with pytest.raises(CloudOHCError, match="Choose a region.*open_ocean:Atlantic.*atlantic:NA SPSS"):
        run("trend", nea, "--mask", reccap)


@pytest.mark.parametrize(
    ("name", "options", "label", "layer", "year", "value", "sd"),
    [
        ("refused/jma_ohc_global_1955.txt", {}, "JMA", "0-2000m", "2025", 509.7, 24.9 / 1.96),
        ("refused/jma_ohc_global_1955.txt", {"layer": "0-700m"}, "JMA", "0-700m", "2025", 333.8, np.nan),
        ("refused/en4_0_700m.txt", {}, "EN4", "0-700m", "2023", 114.851768, 3.671564),
        ("wrong-series/h22-w0-700m.dat", {}, "NCEI", "0-700m", "2023", 206.37, 4.96),
        (
            "refused/iap_annual_0_700m.txt",
            {"layer": "0-700m", "units": "ZJ"},
            *("iap_annual_0_700m", "0-700m", "2023", 203.96, np.nan),
        ),
    ],
)
def test_series_as_their_providers_write_them(files, name, options, label, layer, year, value, sd):
    series = analysis.read_heat_content(files / f"compare-{name}", **options).sel(time=year)
    assert (series.name, series.layer, series.units) == (label, layer, "ZJ")
    np.testing.assert_allclose([series.item(), series.sd.item()], [value, sd], rtol=1e-5)


def yearly_panels(layers, *sources):
    release = make_release(layers=layers, start="2012-01", months=36, members=0)
    context = Context(release, comparisons=[comparisons.offered(source) for source in sources])
    page = variability.Section("", "")
    variability.add_yearly(context, page, context.integrals)
    return {
        getattr(block, "title", ""): getattr(block, "caption", None) or block.text for block in page.blocks
    }


def test_a_series_is_drawn_beside_its_own_depths_or_not_at_all(files, shared_data):
    ncei, iap = (files / "compare-wrong-series" / name for name in ("h22-w0-700m.dat", "iap_2012_2019.txt"))
    both = yearly_panels(["0-700m", "700-2000m"], ncei, iap)
    assert "NCEI: heat content, 0–700 m" in both["Yearly, 0–700 m"] and "NCEI" not in both["Yearly"]
    assert "IAP: heat content, 0–2000 m" in both["Yearly"]
    upper = yearly_panels(["0-700m"], iap, shared_data / "series" / "ncei_h22-w0-2000m_yearly.dat")
    assert "IAP: heat content, 0–700 m" in upper["Yearly"] and "NCEI" not in upper["Yearly"]
    assert upper[""].startswith("Not shown: NCEI. It holds 0–2000 m")
    assert "IAP, 0–2000 m: " in yearly_panels([(15, 975), (975, 1850)], iap)["Yearly"]


def test_the_report_draws_jma_en4_and_any_table(nea, files, tmp_path):
    names = ("jma_ohc_global_1955.txt", "en4_0_700m.txt", "iap_annual_0_700m.txt#layer=0-700m,units=ZJ")
    options = [f"--compare={files / 'compare-refused' / name}" for name in names]
    page = Path(run("report", nea, "-o", tmp_path / "page.html", *options).stdout.strip()).read_text()
    for drawn in ("JMA: heat content, 0–2000 m", "EN4: heat content, 0–700 m", "700m: heat content, 0–700 m"):
        assert drawn in page


@pytest.mark.parametrize(
    ("name", "saved_as", "message"),
    [
        ("wrong-series/T-dC-w0-2000m.dat", "T-dC-w0-2000m.dat", "mean temperature in °C"),
        ("wrong-series/T-dC-w0-2000m.dat", "ncei_0-2000m.dat", "Cannot tell the units"),
        ("wrong-series/h22-w0-700m.dat", "a-mm-w0-700m.dat", "sea level in mm"),
        ("wrong-series/h22-w0-700m.dat", "ncei.dat", "which layer.*#layer=0-700m"),
        ("wrong-series/h22-w0-700m.dat", "h22-w0-700m.dat#layer=0-2000m", "no column of 0-2000m"),
        ("refused/iap_annual_0_700m.txt", "mine.txt", "give its layer and units"),
        ("refused/iap_annual_0_700m.txt", "mine.txt#layer=0-700m,units=degC", "in degC"),
        ("refused/en4_0_700m.txt", "en4.txt#units=ZJ", "in J and in ZJ"),
        ("refused/en4_0_700m.txt", "en4.txt#0-700m", "After # come"),
    ],
)
def test_a_series_that_may_be_something_else_is_refused(files, tmp_path, name, saved_as, message):
    shutil.copy(files / f"compare-{name}", tmp_path / saved_as.partition("#")[0])
    with pytest.raises(CloudOHCError, match=message):
        comparisons.offered(tmp_path / saved_as)


def test_cdo_nco_and_xarray_read_the_export_of_a_coast(files, tmp_path, dask_client):
    for name in ("coast.toml", "nea.csv"):
        shutil.copy(files / "release" / name, tmp_path)
    url = cloudohc.run(tmp_path / "coast.toml", dask_client).url
    release, paths = cloudohc.open(url), [tmp_path / f"{name}.nc" for name in ("all", "early", "late", "own")]
    for path, period in zip(paths, ([], ["--end", 2017], ["--start", 2018]), strict=False):
        run("export", url, path, "--format", "cf", *period)
    assert_area_means(paths[0], release.ohc.compute(), release.cell_area.compute())
    tool("ncrcat", *paths[1:3], tmp_path / "joined.nc")
    run("export", url, paths[3])
    for path in paths[3], tmp_path / "joined.nc":
        np.testing.assert_array_equal(load(path).sel(layer="0-700m").ohc, release.ohc[0])


def test_the_baseline_anomaly_has_the_whole_trend(nea, tmp_path):
    run("export", nea, tmp_path / "a.nc", "--format", "cf", "--anomaly", "monthly", "--baseline", 2012, 2015)
    release, file = cloudohc.open(nea), load(tmp_path / "a.nc")
    anomaly = release.ohc.copy(data=file.ohc_baseline_anomaly.transpose("depth", ...).values)
    found, whole = (analysis.trend(ds).estimate for ds in (release.assign(ohc=anomaly), release))
    np.testing.assert_allclose(found, whole, rtol=1e-5)
