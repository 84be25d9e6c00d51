"""The README's way from a folder of Argo files to a map, and the examples of the functions that run it."""

import doctest
import re
import shutil

import matplotlib
from distributed import Client
from typer.testing import CliRunner

import cloudohc
from cloudohc.cli import app
from cloudohc.synthetic import Ocean, drift, write_gdac
from tests.manual.pages import ROOT, blocks, commands

ONE_WORKER = {
    "n_workers": 1,
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def test_from_a_folder_of_files_to_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    ocean = Ocean(layers=("0-300m", "300-700m", "700-2000m"))
    floats = drift((82, 88), (-28, -22), "2023-01", "2024-12", density=400, shallow=0)
    shutil.move(write_gdac("gdac", ocean.sample(floats)) / "dac", "downloads")
    init, run, export = commands("README.md")[:3]

    def command(*arguments):
        result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    command(*init, "--lon", "83", "87", "--lat", "-27", "-23")  # the later, smaller region counts
    with Client(processes=False, protocol="tcp://", **ONE_WORKER) as client:
        for function in (cloudohc.load_config, cloudohc.run, cloudohc.refresh, cloudohc.open):
            names = {"cloudohc": cloudohc, "client": client}
            examples = doctest.DocTestParser().get_doctest(function.__doc__, names, "", None, 0)
            failures = []
            result = doctest.DocTestRunner(verbose=False).run(examples, out=failures.append)
            assert result.attempted and not failures, "".join(failures)
        ran = command(*run, "--scheduler", client.scheduler.address)
    print(ran.stderr)
    release = cloudohc.open(ran.stdout.strip())
    assert "trend from 2023-01 to 2024-12" in ran.stderr and f" of {len(floats):,} (" in ran.stderr
    assert (tmp_path / ran.stderr.splitlines()[-1].removeprefix("Report: ")).is_file()

    command(*export)
    assert (tmp_path / "ohc.nc").is_file()
    exec("\n".join(blocks("README.md", "python")), names := {})
    assert names["anomaly"].estimate.count() and commands("docs/getting-started.md")[1:3] == [init, run]
    matplotlib.pyplot.close("all")

    described = set(re.findall(r"`(\w+)`", (ROOT / "docs/output.md").read_text()))
    groups = [path.name for path in (tmp_path / ran.stdout.strip()).iterdir() if path.is_dir()]
    groups = set(groups) - set(release.variables)
    stored = {name for group in (None, *groups) for name in cloudohc.open("output", group).data_vars}
    assert "components" in groups and not (stored | groups) - described
