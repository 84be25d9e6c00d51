"""The demo's own parts. .ci/install runs the whole of it, from the wheel."""

import json

import pytest

from cloudohc import CloudOHCError, analysis, load_config
from cloudohc.cli.demo import describe
from cloudohc.synthetic import demo
from tests.synthetic.test_scoring import OCEAN, release_of


def test_a_new_folder_is_claimed_and_claimed_again(tmp_path):
    folder = tmp_path / "a" / "demo"
    demo.claim(folder)
    (folder / "out").mkdir()
    config = load_config(demo.claim(folder))
    assert config.source.gdac == str(folder / "gdac") and config.domain.labels == demo.OCEAN.labels
    assert (config.domain.lon, config.domain.lat) == (demo.LON, demo.LAT)
    assert load_config(demo.claim(folder, demo.SMALL)).domain.lon == demo.SMALL.lon


@pytest.mark.parametrize("name", ["config.toml", "thesis.tex"])
def test_other_folders_and_files_are_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for target in (tmp_path, tmp_path / name):
        with pytest.raises(CloudOHCError, match="new or empty folder"):
            demo.claim(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_trends_interval_is_as_wide_as_the_one_that_a_user_computes():
    release = release_of(OCEAN, "full")[0]
    trend = analysis.trend(release.assign(mask=release["ohc"].notnull().all("time"))).sel(layer="15-975")
    low, high = demo.compare(release, OCEAN)["15-975"]["trend_interval_95"]
    assert high - low == pytest.approx(float(trend.upper95 - trend.lower95), rel=1e-5)


def test_the_comparison_reports_a_known_error():
    release, truth = release_of(OCEAN, "local")
    seconds = (release["time"] - release["time"][0]).dt.total_seconds()
    layers = demo.compare(release.assign(ohc=truth + 2 * seconds), OCEAN)
    upper = layers["15-975"]
    assert upper["trend"] - upper["true_trend"] == pytest.approx(2)
    assert sum(upper["trend_interval_95"]) / 2 == pytest.approx(upper["trend"])
    assert upper["rms_error"] == pytest.approx(2 * float((seconds**2).mean()) ** 0.5)
    assert upper["rms_anomaly"] == pytest.approx(1e9, rel=0.3)
    alone = demo.errors_of(truth + 4 * seconds, OCEAN)
    assert alone == pytest.approx({name: 2 * layer["rms_error"] for name, layer in layers.items()})
    many = {"oceans": 100, "trend_coverage_95": 0.93, "trend_coverage_95_se": 0.02}
    layers = {name: layer | many | {"rms_error_floats_alone": alone[name]} for name, layer in layers.items()}
    places = {"config": "c.toml", "release": "r.zarr", "report": "r.html"}
    text = describe(json.loads(json.dumps({"layers": layers, "ensemble_method": "local", **places})))
    assert all(
        word in text
        for word in ["synthetic", "total", "50%", "93% ± 2", f"{upper['trend']:.2f}", *places.values()]
    )
