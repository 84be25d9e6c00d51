import json
import re
import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from typer.testing import CliRunner

import cloudohc
from cloudohc.cli import app
from cloudohc.pipeline.estimate import estimate
from cloudohc.pipeline.workflow import checked
from cloudohc.profiles.sources.gdac import BYTES_PER_PROFILE
from cloudohc.synthetic import write_gdac
from tests import s3
from tests.pipeline import small


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_plan_ingest_refresh_and_status(table, tmp_path, dask_client):
    file = small.write_toml(small.configure(tmp_path, table=table), tmp_path / "config.toml")
    cluster = ("--scheduler", dask_client.scheduler.address)
    assert json.loads(command("ingest", file, "--json", *cluster))["verdicts"]["good"] > 1000
    assert "No release yet" in command("status", tmp_path / "out")
    planned = json.loads(command("plan", file, "--json"))
    assert planned["download_files"] == planned["download_bytes"] == 0
    told = command("plan", file)
    assert re.search(r"core time on this processor +[\d.]+ s\n", told)
    assert re.search(r"size of the release +\d+ MB\n", told)
    outcome = json.loads(command("refresh", file, "--json", *cluster))
    assert planned["windows"] == pytest.approx(outcome["windows_computed"], rel=0.15)
    assert planned["tasks"] == pytest.approx(sum(stage["tasks"] for stage in outcome["stages"]), rel=0.3)
    largest = cloudohc.open(outcome["url"])["n_profiles"].values.max()
    assert planned["largest_window"] == pytest.approx(largest, rel=0.25)
    assert command("refresh", file, *cluster).strip() == outcome["url"]
    status = json.loads(command("status", outcome["url"], "--json"))
    assert (
        outcome["url"].endswith(status["latest"]) and len(status["releases"]) == 1 and not status["running"]
    )


def test_plan_reads_only_the_index_of_a_remote_gdac(table, tmp_path):
    write_gdac(tmp_path / "gdac", table, updated="2011-03-05")
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            asked.append(self.path)

    with s3.serving(partial(Handler, directory=tmp_path / "gdac")) as address:
        found = estimate(small.configure(tmp_path, f"source.gdac={address}", "domain.end=latest"))
    assert found.months == 14 and 0.8 * len(table) < found.profiles <= len(table)
    assert asked and not any("/dac/" in path for path in asked)
    assert not (tmp_path / "out").exists()
    assert 0.8 * table["float_id"].nunique() < found.download_files <= table["float_id"].nunique()
    assert found.download_bytes == pytest.approx(len(table) * BYTES_PER_PROFILE, rel=0.2)


def test_an_error_is_one_message_and_help_imports_nothing_heavy(tmp_path):
    failed = subprocess.run(
        [sys.executable, "-m", "cloudohc", "status", tmp_path], capture_output=True, text=True
    )
    assert (failed.returncode, failed.stdout, len(failed.stderr.splitlines())) == (1, "", 1)
    assert "no product" in failed.stderr
    code = "import sys, cloudohc.cli; print({'numpy', 'dask', 'pydantic', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_examples_pass_the_early_checks_and_the_papers_keeps_its_method():
    examples = Path(__file__).parents[2] / "examples"
    configs = {path.stem: checked(cloudohc.load_config(path))[0] for path in examples.glob("*.toml")}
    assert (configs["paper"].ensemble.method, configs["paper"].covariance.stride) == ("local", 1)
    assert configs["north-east-pacific"].ensemble.method == "full"
