"""The page's maps of the departure from a baseline."""

import numpy as np
import pytest
import xarray as xr
from zarr.codecs import BloscCodec

from cloudohc import analysis, report
from cloudohc.report import context, members, viewer
from cloudohc.report.sections.latest import latest_map
from tests.analysis.releases import MAPS, make_release, wavy
from tests.analysis.test_regions import counted


@pytest.mark.filterwarnings("ignore::cloudohc.analysis.NoDataWarning")
def test_the_first_map_is_of_the_last_year_that_has_data():
    release = make_release(months=40, members=0, lon=(175, 178), lat=(0, 2))
    assert latest_map(context.Context(release)).title == "2006 against 2004–2006, 15–1850 dbar"
    release["n_profiles"] = MAPS, np.ones(release.ohc.shape, int)
    release.n_profiles[:, 30:] = 0
    assert latest_map(context.Context(release)).title.startswith("2005 against")
    assert latest_map(context.Context(release.isel(time=slice(23)))).title == "November 2005, 15–975 dbar"


@pytest.mark.parametrize("method", ["full", "local"])
def test_a_thinned_page_of_a_large_ensemble_has_the_analyses_of_its_first_members(
    monkeypatch, tmp_path, method
):
    mask = np.ones((2, 11, 4), bool)
    mask[:, 3:9], mask[1, :2] = False, False
    mask[:, 6, 0] = True  # this block's only cell is not among those shown
    made = make_release(wavy, months=26, members=104, lon=(175, 179), lat=(0, 11), mask=mask)
    layout = {"chunks": (1, 50, 12, 3, 3), "shards": (1, 150, 12, 3, 3), "compressors": [BloscCodec()]}
    made = made.assign_attrs(ensemble_method=method).drop_encoding()
    made.to_zarr(tmp_path, encoding={"ohc_perturbation": layout}, write_empty_chunks=True, consolidated=False)
    release = xr.open_zarr(tmp_path, consolidated=False)
    release.encoding["source"] = str(tmp_path)
    monkeypatch.setattr(viewer, "BUDGET", 500)
    monkeypatch.setattr(members, "LARGE", 0)
    page, few = context.Context(release), made.isel(member=slice(100))
    (cells, step), found = page.thinned, page.streamed("anomaly_maps")
    wanted = analysis.anomaly_maps(few).reset_coords(drop=True)[["estimate", "sd"]]
    assert (step, page.map_members) == (3, 100)
    xr.testing.assert_allclose(found, wanted.sel({dim: cells[dim].values for dim in cells.dims}), atol=1e3)
    for function in (analysis.trend_map, analysis.zonal_trend, analysis.significant_share):
        xr.testing.assert_allclose(page.streamed(function.__name__), function(few, layer="total"), rtol=1e-4)


def test_drawing_an_anomaly_reads_no_member_and_centres_its_colours():
    from matplotlib.figure import Figure

    release, source = counted(make_release(months=24), "ohc_perturbation")
    ax = report.plot_map(analysis.anomaly_maps(release).sel(time="2005-06"), ax=Figure().subplots())
    low, high = ax.images[-1].get_clim()
    assert low == -high and ax.images[-1].get_array().min() > 0 and not source.reads
