"""`cloudohc demo`: a synthetic ocean through the whole pipeline, compared with its truth."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cloudohc.cli.common import AsJson, Scheduler, Workers, app

Folder = Annotated[
    Path,
    typer.Argument(
        metavar="DIR", help="A new or empty folder, or an earlier demo's, that workers can reach."
    ),
]


@app.command()
def demo(
    folder: Folder = Path("cloudohc-demo"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    small: Annotated[
        bool, typer.Option("--small", help="Map a corner of that ocean, to check an installation quickly.")
    ] = False,
) -> None:
    """Map a small synthetic ocean, offline, and compare the result with its known truth."""
    import xarray as xr

    from cloudohc import pipeline
    from cloudohc.cluster.connect import connect
    from cloudohc.synthetic.demo import SMALL, WHOLE, claim, compare, write_altimeter, write_profiles

    region = SMALL if small else WHOLE
    config = claim(folder, region)
    write_profiles(folder, region)
    write_altimeter(folder, region)
    with connect(scheduler=scheduler, workers=workers) as client:
        alone = _floats_alone(config, client)
        result = pipeline.run(config, client=client, synthetic=True)
    with xr.open_zarr(result.url, chunks=None) as release:
        summary = {
            "synthetic": True,
            "ensemble_method": release.attrs["ensemble_method"],
            "layers": {name: layer | alone[name] for name, layer in compare(release).items()},
            "config": str(config.absolute()),
            "release": result.url,
            "report": result.report,
        }
    print(json.dumps(summary, indent=2) if as_json else describe(summary))


def _floats_alone(path: Path, client: Any) -> dict[str, dict[str, Any]]:
    """By layer: the maps' error without the altimeter, and how the trend's interval holds in many oceans."""
    from cloudohc import store
    from cloudohc.config import Predictors, load_config
    from cloudohc.pipeline.interface import Cluster, session
    from cloudohc.synthetic import pool_scales, score_scales
    from cloudohc.synthetic.demo import OCEAN, OTHER_OCEANS, errors_of
    from cloudohc.validation.truths import map_truths

    typer.echo(f"Mapping this ocean and {OTHER_OCEANS} others from the floats alone", err=True)
    config = load_config(path, ["ensemble.members=200"]).model_copy(update={"predictors": Predictors()})
    with session(config, Cluster(client), 0) as (inputs, runner, _), client.as_current():
        release = map_truths(inputs.config, runner, OCEAN, OTHER_OCEANS)
        maps = store.open(release.url)
        scores = pool_scales([score_scales(maps, OCEAN, (), OTHER_OCEANS)])
        errors = errors_of(maps["ohc"].compute())
        release.clear()
    trends = scores.xs(("region", "trend"), level=("size", "quantity"))
    return {
        layer: {
            "rms_error_floats_alone": error,
            "oceans": int(trends["n"][layer]),
            "trend_coverage_95": float(trends["coverage_95"][layer]),
            "trend_coverage_95_se": float(trends["coverage_95_se"][layer]),
        }
        for layer, error in errors.items()
    }


def describe(summary: dict[str, Any]) -> str:
    rows = {
        "Layer (dbar)": lambda label, _: label,
        "True anomaly, RMS (GJ m-2)": lambda _, layer: f"{layer['rms_anomaly'] / 1e9:.3f}",
        "Map error, RMS (GJ m-2)": lambda _, layer: f"{layer['rms_error'] / 1e9:.3f}",
        "  from floats alone": lambda _, layer: f"{layer['rms_error_floats_alone'] / 1e9:.3f}",
        "  the altimeter takes off": lambda _, layer: (
            f"{1 - layer['rms_error'] / layer['rms_error_floats_alone']:.0%}"
        ),
        "Truth inside the 95% interval": lambda _, layer: f"{layer['coverage_95']:.1%}",
        "True trend (W m-2)": lambda _, layer: f"{layer['true_trend']:.2f}",
        "Estimated trend (W m-2)": lambda _, layer: f"{layer['trend']:.2f}",
        "Trends inside their interval": lambda _, layer: (
            f"{layer['trend_coverage_95']:.0%} ± {100 * layer['trend_coverage_95_se']:.0f}"
        ),
    }
    table = [
        f"{name:30}" + "".join(f"{cell(*layer):>16}" for layer in summary["layers"].items())
        for name, cell in rows.items()
    ]
    oceans = next(iter(summary["layers"].values()))["oceans"]
    return "\n".join(
        [
            "This ocean and its altimeter are synthetic: the truth is known, and says nothing about the real ocean.",
            "",
            *table,
            "",
            "Errors are of single cells and months. Trends are per area of each layer's domain, and for the",
            "total, of the upper layer's. One trend cannot test an interval, so the last row counts those of",
            f"{oceans} oceans, mapped from these floats alone. It should be 95%, give or take its standard error.",
            "",
            f"Settings: {summary['config']}",
            f"Release:  {summary['release']}",
            f"Report:   {summary['report']}",
            "",
            "Open the report in a browser. To map real floats, start with `cloudohc init --help`.",
        ]
    )
