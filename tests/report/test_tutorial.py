"""The tutorial's and the gallery's code, run as written, on a release of the demo's region and period."""

import re
from pathlib import Path

import matplotlib
import numpy as np

from cloudohc import analysis
from cloudohc.synthetic import demo
from scripts import gallery
from tests.analysis.releases import make_release
from tests.report.stored import store

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_the_tutorial_runs(tmp_path, monkeypatch):
    release = make_release(lon=demo.LON, lat=demo.LAT, start=demo.START, months=72, members=4, noise=1e6)
    store(release, tmp_path / "cloudohc-demo" / "out")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec("\n".join(re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(), re.S)), names := {})
    matplotlib.pyplot.close("all")
    np.testing.assert_allclose(names["trend"].estimate[0], 1, rtol=1e-4)
    np.testing.assert_allclose(names["gain"].estimate[0], 3 * 365.2425 * 86400, rtol=1e-4)
    np.testing.assert_allclose(names["anomaly"].estimate[0].mean(), 4 * 365.2425 * 86400, rtol=1e-4)
    np.testing.assert_allclose(names["span"].estimate, analysis.trend(release).estimate[-1])
    assert names["swing"].lower95[0] < names["swing"].upper95[0] and names["hottest"].estimate[0] > 1e9
    assert (tmp_path / "box.pdf").stat().st_size > 5000


def test_the_gallery_runs_and_draws_its_pictures(tmp_path, monkeypatch):
    options = {"lon": demo.LON, "lat": demo.LAT, "start": demo.START, "months": 72, "method": "full"}
    release = make_release(**options, members=4, noise=1e6)
    monkeypatch.setattr("cloudohc.open", {"cloudohc-demo/out": release}.__getitem__)
    matplotlib.use("agg")
    names = gallery.draw(tmp_path)
    np.testing.assert_allclose(names["table"].estimate, 2, rtol=0.1)
    months = release.ohc_integral.sum("layer").sel(time="2020")
    np.testing.assert_array_equal(names["chance"], months == months.max())
    drawn, kept = (sorted(p.name for p in f.glob("gallery-*")) for f in (tmp_path, gallery.DOCS / "figures"))
    assert drawn == kept and len(drawn) == 5
