"""The how-tos as written. A release made in memory stands in for their runs, which would fetch from the GDAC."""

import re

import matplotlib
import numpy as np
import pytest
import typer.main
import xarray as xr
from typer.testing import CliRunner

import cloudohc
from benchmarks import field_cases
from cloudohc import load_config
from cloudohc.analysis import whole_ocean
from cloudohc.cli import app
from cloudohc.pipeline.workflow import checked
from cloudohc.synthetic import Ocean, drift, read_field
from tests.analysis.releases import SECONDS_PER_YEAR, STANDARD, make_release
from tests.manual.pages import ROOT, blocks, commands
from tests.report.stored import store

HOW_TOS = sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs/how-to").glob("*.md"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


def follow(page, *names):
    """Runs the page's commands of these names, and then its Python. Returns their output, and its variables."""
    printed = {}
    for arguments in commands(page):
        if arguments[0] in names:
            result = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed[arguments[0]] = result.stdout
    exec("\n".join(blocks(page, "python")), variables := {})
    return printed, variables


@pytest.mark.parametrize("page", ["README.md", "docs/getting-started.md", *HOW_TOS])
def test_each_command_parses_and_each_configuration_is_accepted(page, tmp_path):
    known = typer.main.get_command(app).commands
    assert commands(page)
    for name in ("IAP_OHC.txt", "model.nc"):
        (tmp_path / name).touch()
    for name, *arguments in commands(page):
        context = known[name].make_context(name, arguments)
        if name == "init":
            context.command.invoke(context)
            with open(context.params["file"], "a") as file:
                file.write("".join(blocks(page, "toml")))
            assert checked(load_config(context.params["file"]))[0].covariance.model == "multiscale"


def test_a_regional_series(tmp_path):
    place = {"lon": (-150, -135), "lat": (40, 50), "start": "2012-01", "months": 72}
    store(make_release(**place, layers=STANDARD, mask=True, method="full", members=4, noise=1e6), "pacific")
    printed, found = follow("docs/how-to/regional-series.md", "series", "trend")
    matplotlib.pyplot.close("all")
    assert len(printed["series"].splitlines()) == 1 + 72 and (tmp_path / "pacific.pdf").stat().st_size > 5000
    assert float(found["trend"].estimate[0]) == pytest.approx(2, rel=1e-3)


def test_the_yearly_number(tmp_path, monkeypatch):
    """A box passes for the whole ocean: a globe of 20 years is too large, and the extension has its own tests."""
    place = {"lon": (172, 174), "lat": (0, 2), "start": "2005-01", "months": 240}
    release = make_release(**place, layers=STANDARD, mask=True, method="full", members=4, noise=1e6)
    store(release, "global")

    def extend(mapped, *_):
        modes = 0 * mapped.ohc_integral.expand_dims("mode", 1)
        return mapped.assign(ohc_integral_unmapped=modes, mapped_volume=mapped.volume.variable)

    monkeypatch.setattr(whole_ocean, "extend", extend)
    printed, found = follow("docs/how-to/yearly-number.md", "series", "export")
    assert len(printed["series"].splitlines()) == 1 + 20 and (tmp_path / "yearly.nc").exists()
    gain = 3 * SECONDS_PER_YEAR * float(release.cell_area.sum()) / 1e21  # 1 W m-2 in each layer
    assert float(found["gain"].estimate) == pytest.approx(gain, rel=1e-3) and found["gain"].mapped_share == 1


def test_a_models_temperature_becomes_a_field_that_the_bench_reads():
    coords = {
        "time": xr.date_range("1990-01-15", periods=62, freq="30D"),
        "depth": [100, 400, 800, 1500],
        "lat": np.arange(-20.0, 21, 10),
        "lon": np.arange(180.0, 231, 10),
    }
    temperature = xr.DataArray(0.0, coords, list(coords)) + xr.DataArray([20, 10, 5, np.nan], dims="depth")
    temperature[:, 2:, 0, 0] = np.nan  # the floor is at 600 m here
    model = xr.Dataset({"thetao": temperature, "dz": ("depth", [200, 400, 400, 1000])})
    model.to_netcdf("thetao.nc", engine="netcdf4")
    ohc = follow("docs/how-to/own-model.md")[1]["ohc"]
    assert ohc[0, 0, 0].isnull()
    np.testing.assert_allclose(ohc[:, 1:], 1030 * 3989.244 * (20 * 200 + 10 * 400 + 5 * 100))
    field = read_field("model.nc", ["0-700m"], "2005-01", "2009-12", variable="ohc700", first_year=1990)
    assert field.shift == 15


def test_the_model_on_a_dataframe(tmp_path):
    table = Ocean(layers=[(0, 700)]).sample(drift((-20, -10), (40, 50), "2010-01", "2011-12", density=400))
    [block] = [block for block in blocks("docs/fit.md", "python") if "cloudohc.fit(" in block]
    exec(block, found := {"cloudohc": cloudohc, "table": table})
    assert found["maps"]["ohc_perturbation"].sel(lon=-15.5, lat=45.5).count() == 50 * 24
    assert not list(tmp_path.iterdir())


def test_the_real_records_configurations_are_accepted_and_described():
    paths = list((ROOT / "examples/validation").glob("*.toml"))
    assert len(paths) == 4
    for path in paths:
        source = checked(load_config(path))[0].source
        data = (source.table or source.gdac).removeprefix(f"{path.parent}/data/")
        assert f"| `{path.name}` | `{data}" in (path.parent / "README.md").read_text()


def test_the_benchmarks_read_only_data_whose_source_is_given():
    described = (field_cases.DATA.parent / "README.md").read_text()
    for path in (field_cases.POSITIONS, *(path for path, *_ in field_cases.FIELDS.values())):
        assert f"| `{path}` |" in described


@pytest.mark.parametrize("page", ["docs/results.md", "docs/paper-results.md"])
def test_the_commands_behind_the_results_name_files_and_programs_of_the_repository(page):
    text = (ROOT / page).read_text()
    configurations = re.findall(r"(?:validate|folds|benchmarks\.\w+) (\S+\.toml)", text)
    programs = [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    assert configurations and programs
    assert [path for path in configurations + programs if not (ROOT / path).is_file()] == []
