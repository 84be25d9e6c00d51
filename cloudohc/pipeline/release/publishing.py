"""Carrying out a workflow: stage by stage to a sealed release, and then the switch to it."""

import json
import logging
from dataclasses import asdict
from typing import Any

from cloudohc.config import Config
from cloudohc.engine.dispatch import Step, Steps
from cloudohc.engine.graph import inputs_of
from cloudohc.engine.runner import Runner, counted
from cloudohc.files.objects import Folder
from cloudohc.pipeline.chain import stage_names
from cloudohc.pipeline.release import backlog, blocks, geography
from cloudohc.pipeline.release.assembly import Assembly
from cloudohc.pipeline.release.metadata import attributes
from cloudohc.pipeline.workflow import Workflow, lacks_kept_results
from cloudohc.stages.mapping import MAPS
from cloudohc.stages.stage import Lifetime
from cloudohc.store import contents
from cloudohc.store.lock import now
from cloudohc.store.releases import Catalogue

log = logging.getLogger(__name__)

_COPIES_PER_TASK = 250


def write_release(
    workflow: Workflow, identifier: str, catalogue: Catalogue, runner: Runner, synthetic: bool
) -> dict[str, Any]:
    """Compute what the release and its kept model lack, and seal it. Returns its manifest."""
    output = catalogue.output
    release = output / f"releases/{identifier}.zarr"
    previous = catalogue.manifest()
    own = previous if previous and previous["id"] == identifier else None
    lost = contents.lost(release, own)
    is_sealed = contents.ROOT not in lost
    if lost and (is_sealed or own):
        log.warning(
            "%s has lost %s, such as %s. Writing what is lost again.",
            release.url,
            counted(len(lost), "object"),
            lost[0],
        )
    todo = backlog.Backlog() if not lost else backlog.backlog(workflow, identifier, previous)
    of_maps = _steps_of_maps(workflow, todo, release)
    needed = workflow.model_keys(Lifetime.KEPT).union(*(step.needs for step in of_maps.values()))
    of_model, of_release = workflow.missing(needed)
    assembly = Assembly(workflow, release, todo, of_maps)
    last = assembly.groups | of_maps | assembly.years if lost else {}
    results = workflow.finish(runner, of_model, of_release, last)

    model = workflow.model.to_json()
    created = now()
    fitted = previous["model_fitted"] if previous and previous["model"] == model else created
    if is_sealed:
        sealed = json.loads(release.read("zarr.json"))["attributes"]
        created, fitted = sealed["date_created"], sealed["model_fitted"]
    elif own:
        created = own["created"]
    years, pieces = (own or {}).get("years", {}), (own or {}).get("pieces", {})
    if lost:
        dates = {"date_created": created, "model_fitted": fitted}
        attrs = sealed if is_sealed else {**attributes(workflow, synthetic), "id": identifier, **dates}
        windows = sum(results[name] for name, step in of_maps.items() if step.stage == MAPS)
        (years, sizes), pieces = assembly.seal(results, attrs, runner), assembly.pieces
    else:
        windows, sizes = 0, contents.sizes(release)
    return {
        "id": identifier,
        "created": created,
        "configuration": workflow.config.public(),
        "synthetic": synthetic,
        "model": model,
        "model_fitted": fitted,
        "geometry": backlog.geometry(workflow.layout),
        "geography": geography.encode(workflow.footprint),
        "objects": sizes,
        "blocks": {block.name: block.task.ref.key for block in workflow.blocks},
        "years": years,
        "pieces": pieces,
        "windows_computed": windows,
        "usage": [
            {
                **asdict(usage),
                "task_costs": costs.round(2).tolist(),
                "task_seconds": seconds.round(3).tolist(),
            }
            for usage, (costs, seconds) in zip(runner.usage, runner.timings, strict=True)
        ],
    }


def _steps_of_maps(workflow: Workflow, todo: backlog.Backlog, release: Folder) -> Steps:
    """A run of blocks is named by its layer and year, and its number."""
    steps: Steps = {}
    for number, run in enumerate(blocks.in_runs(todo.compute)):
        call = (blocks.write_blocks, run, workflow.layout, release)
        cost, needs = sum(block.task.cost for block, _ in run), inputs_of([block.task for block, _ in run])
        steps[run[0][0].year, number] = Step(MAPS, call, cost, needs)
    for first in range(0, len(todo.copy), _COPIES_PER_TASK):
        sources = {new: old for old, new in todo.copy[first : first + _COPIES_PER_TASK]}
        steps["copies", first] = Step("unchanged blocks", (workflow.graph.work.output.copy_all, sources))
    return steps


def is_whole(workflow: Workflow, catalogue: Catalogue) -> bool:
    """Whether the latest release has its manifest and all its objects, and work/ the model of this workflow."""
    manifest = catalogue.manifest()
    return (
        manifest is not None
        and not contents.lost(catalogue.output / f"releases/{manifest['id']}.zarr", manifest)
        and not lacks_kept_results(workflow.model, workflow.graph.work)
    )


def switch(workflow: Workflow, manifest: dict[str, Any], catalogue: Catalogue) -> None:
    """Name the release in latest.json, then remove the stage results that it does not rest on."""
    identifier, domain = manifest["id"], workflow.config.domain
    catalogue.write_manifest(identifier, manifest)
    entry = {
        "release": f"releases/{identifier}.zarr",
        "report": f"releases/{identifier}.html",
        "id": identifier,
        "start": domain.start,
        "end": domain.end,
        "published": now(),
        "model_fitted": manifest["model_fitted"],
        "ensemble_method": workflow.config.ensemble.method,
    }
    if catalogue.latest is None or catalogue.latest["id"] != identifier:
        catalogue.publish(entry)
    keep = workflow.model_keys(Lifetime.KEPT, Lifetime.CACHED) | set(manifest["blocks"].values())
    workflow.graph.work.sweep_all(stage_names(), keep)


def prune(config: Config) -> None:
    """Delete the releases that `releases.keep` no longer wants, and what killed runs left of others."""
    output, wanted = Folder(config.output), config.releases
    for pruned in Catalogue.read(output).prune(wanted.keep, wanted.grace_hours):
        log.info("Pruned release %s (releases.keep = %s)", pruned, wanted.keep)
    Catalogue.read(output).delete_abandoned()
