"""`validate`: running the checks that were asked for on every variant, under the output's lock."""

import json
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from distributed import Client

from cloudohc.cluster.connect import connect
from cloudohc.config import Config, ConfigLike, load_config
from cloudohc.engine.runner import Runner
from cloudohc.errors import CloudOHCError
from cloudohc.files.digests import digest
from cloudohc.files.objects import Folder
from cloudohc.pipeline.interface import LEAVE_OUT, Cluster, Inputs, Workflow, release_of, session
from cloudohc.store.lock import Lock
from cloudohc.store.releases import Catalogue
from cloudohc.synthetic.field_file import FieldLike
from cloudohc.validation import leave_out
from cloudohc.validation.bench import MEMBERS, N_TRUTHS, Bench, Settings, run_bench
from cloudohc.validation.dependence import ensemble_correlation, paired_floats
from cloudohc.validation.fleets import explained
from cloudohc.validation.folds import predict_folds
from cloudohc.validation.halves import split_halves
from cloudohc.validation.pieces import fit, stack
from cloudohc.validation.results import Validation, save
from cloudohc.validation.scores import Tables, labelled, summarise
from cloudohc.validation.series import compare_series
from cloudohc.validation.variants import CONFIGURED, SECTIONS, inputs_of, read_variants

log = logging.getLogger(__name__)

MAX_LAG = 12  # months

Found = tuple[str, Tables, dict[str, Any]]  # a check, its tables, and the options that shaped them


@dataclass(frozen=True)
class Request:
    variants: Sequence[str]
    folds: int
    pairs: int
    lags: int
    halves: int
    bench: int
    floats: str
    ocean: Settings
    field: FieldLike | None = None
    positions: str | os.PathLike[str] | None = None
    density: float | None = None
    members: int = MEMBERS
    truths: int = N_TRUTHS

    def __post_init__(self) -> None:
        for name in ("folds", "pairs", "lags", "halves", "bench"):
            if not isinstance(value := getattr(self, name), int) or value < 0:
                raise CloudOHCError(f"{name} must be a whole number, 0 or more, not {value!r}.")
        if self.folds == 1:
            raise CloudOHCError("One fold would leave out every float. Ask for 2 or more; 5 is usual.")
        if self.lags > MAX_LAG:
            raise CloudOHCError(f"lags can be at most {MAX_LAG} months, not {self.lags}.")
        described = (self.field, self.positions, self.density)
        if not self.bench and (
            self.ocean
            or self.floats != "source"
            or (self.members, self.truths) != (MEMBERS, N_TRUTHS)
            or any(d is not None for d in described)
        ):
            raise CloudOHCError(
                "ocean, field, floats, positions, density, members and truths describe the test bench. Give its number "
                "of oceans with bench."
            )
        if not self.pairs and self.lags != 2:
            raise CloudOHCError("lags belongs to the check of pairs. Give their number with pairs.")

    @property
    def needs_source(self) -> bool:
        return self.field is None or self.floats == "source" or bool(self.folds or self.pairs or self.halves)


def validate(
    config: ConfigLike,
    client: Client | None = None,
    *,
    variants: Sequence[str] = (),
    folds: int = 0,
    pairs: int = 0,
    lags: int = 2,
    halves: int = 0,
    bench: int = 0,
    floats: str = "source",
    ocean: Settings | None = None,
    field: FieldLike | None = None,
    positions: str | os.PathLike[str] | None = None,
    density: float | None = None,
    members: int = MEMBERS,
    truths: int = N_TRUTHS,
    wait: float = 0,
) -> Validation:
    """Leave out each observation and each float, store the scores beside the release, and return them.

    No earlier `run` is needed, and a later one reuses the fitted model. The options add checks.

    Parameters
    ----------
    config : path, mapping or Config
        The settings, as `load_config` takes them.
    client : distributed.Client, optional
        Where to compute, as for `run`.
    variants : sequence of str
        Models to compare, such as "flat: mean.trend=none", or "paper" for the paper's seven.
    folds : int
        Refit everything without each of so many parts of the fleet.
    pairs, lags : int
        The correlation of errors, from at most so many pairs a year, distance and lag up to `lags` months.
    halves : int
        Map two halves of the fleet apart, for so many random splits.
    bench : int
        Map so many oceans with a known truth.
    floats : {"source", "drifting", "growing"}
        They are sampled where the source's profiles are, by a steady simulated fleet, or by one that grows as
        the table `positions` does.
    field : path, URL or xarray object, optional
        A gridded field as their truth. With simulated floats and no other check, the source is not read, and
        the bench is the only check.
    ocean : mapping
        Settings of `cloudohc.synthetic.Ocean` or, with a `field`, of `read_field` and `FieldOcean`.
    positions : path, optional
        A table of real times and positions, for a growing fleet.
    density : float, optional
        A simulated fleet's profiles in 20° × 20° and three months; 270 unless given.
    members : int
        The size of the ensemble for each of those oceans.
    truths : int
        So many other oceans go through each one's fitted map, at little cost. It is ignored with satellites
        and for the paper's models.
    wait : float
        How many seconds to wait for another run on the same output.

    Returns
    -------
    Validation
        `tables` holds pandas DataFrames by check and name, such as ``tables["lofo"]["scores"]``. Errors are in
        the quantity's units, J m-2 for heat. `url` is where they are stored.
    """
    request = Request(
        variants,
        folds,
        pairs,
        lags,
        halves,
        bench,
        floats,
        ocean or {},
        field,
        positions,
        density,
        members,
        truths,
    )
    return validate_on(config, Cluster(client), wait, request)


def validate_on(config: ConfigLike, cluster: Cluster, wait: float, request: Request) -> Validation:
    config = load_config(config)
    configs = read_variants(config, request.variants)
    models = {name: config.model_dump(include=set(SECTIONS)) for name, config in configs.items()}
    if config.predictors.given:
        models = {
            name: model | {"predictors": {"used": list(configs[name].predictors.given)}}
            for name, model in models.items()
        }
    bench = None
    if request.bench:  # bad settings are refused before any work
        fleet = (request.floats, request.positions, request.density, request.truths)
        bench = Bench(config, request.bench, request.members, request.ocean, request.field, *fleet)
        if not request.needs_source:
            return _bench_alone(bench, configs, models, cluster, wait)
    with session(config, cluster, wait) as (inputs, runner, catalogue):
        identifier, kept = release_of(inputs, catalogue)
        folder = catalogue.output / f"releases/{identifier}.validation"
        variants = inputs_of(configs, inputs, runner)
        workflows = {}
        for name, variant in variants.items():
            with explained(f"the variant {name}" if name != CONFIGURED else ""):
                as_published = name == CONFIGURED and kept is not None
                workflows[name] = (
                    Workflow(replace(inputs, config=variant.config), kept)
                    if as_published
                    else Workflow(variant)
                )
                fit(workflows[name], runner, members=False)

        results = {}
        for check, tables, options in _checks(request, bench, variants, workflows, runner):
            save(folder, check, tables, {"variants": models, "options": options})
            results[check] = tables
        log.info("The results are in %s", folder.url)
        return Validation(folder.url, _update_report(identifier, catalogue, runner), results, runner.usage)


def _bench_alone(
    bench: Bench, configs: dict[str, Config], models: dict[str, Any], cluster: Cluster, wait: float
) -> Validation:
    """No release goes with these results, so they are named by their settings."""
    config, about = configs[CONFIGURED], {"variants": models, "options": bench.options}
    output = Folder(config.output)
    folder = output / f"benches/{digest(json.dumps([about, config.public()['domain']]))[:10]}"
    with Lock(output, wait) as lock, connect(*cluster) as client:
        runner = Runner(client, lock)
        tables = run_bench(bench, configs, runner)
        save(folder, "bench", tables, about)
    log.info("The results are in %s", folder.url)
    return Validation(folder.url, None, {"bench": tables}, runner.usage)


def _checks(
    request: Request,
    bench: Bench | None,
    variants: dict[str, Inputs],
    workflows: dict[str, Workflow],
    runner: Runner,
) -> Iterator[Found]:
    left_out = {name: leave_out.predict_left_out(workflow, runner) for name, workflow in workflows.items()}
    for check in LEAVE_OUT:
        tables = summarise(stack([labelled(found[check], variant=name) for name, found in left_out.items()]))
        # These checks have only the kriging spread, whatever the ensemble.
        yield (
            check,
            {name: table.drop(columns="method", errors="ignore") for name, table in tables.items()},
            {},
        )
    if len(workflows) > 1:
        yield "series", compare_series(workflows, runner), {}
    if folds := request.folds:
        held_out = [labelled(predict_folds(v, runner, folds), variant=name) for name, v in variants.items()]
        yield "folds", summarise(stack(held_out)), {"folds": folds}
    if cap := request.pairs:
        lags, options = request.lags, {"pairs": cap, "lags": request.lags}
        paired = {
            name: paired_floats(p, runner, left_out[name]["lofo"], lags, cap) for name, p in workflows.items()
        }
        yield "pairs", {"scores": _joined(paired)}, options
        own = {
            name: ensemble_correlation(workflow, runner, lags, cap) for name, workflow in workflows.items()
        }
        yield "ensemble", {"scores": _joined(own)}, options
    if splits := request.halves:
        halves = {name: split_halves(variant, runner, splits) for name, variant in variants.items()}
        tables = {
            key: _joined({name: found[key] for name, found in halves.items()}) for key in halves[CONFIGURED]
        }
        yield "halves", tables, {"halves": splits}
    if bench:
        configs = {name: variant.config for name, variant in variants.items()}
        yield "bench", run_bench(bench, configs, runner, variants[CONFIGURED].ingested), bench.options


def _joined(by_variant: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([labelled(table, variant=name) for name, table in by_variant.items()], ignore_index=True)


def _update_report(identifier: str, catalogue: Catalogue, runner: Runner) -> str | None:
    if identifier not in {entry["id"] for entry in catalogue.releases}:
        log.info(
            "No release has these settings and inputs yet. If `run` publishes it, its report shows them."
        )
        return None
    from cloudohc.report.validation_update import update_validation  # workers never need matplotlib

    with runner.client.as_current():
        return update_validation((catalogue.output / f"releases/{identifier}.zarr").url)
