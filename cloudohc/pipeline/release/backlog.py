"""What a release still needs: the blocks to compute, and what to copy from the last release."""

from dataclasses import dataclass, field, replace
from typing import Any

from cloudohc.files.digests import digest
from cloudohc.pipeline.release.blocks import Earlier, Pending, shards_of
from cloudohc.pipeline.workflow import Workflow
from cloudohc.stages.mapping import MAPS
from cloudohc.store import contents
from cloudohc.store.layout import Layout
from cloudohc.store.writing import object_names, objects_of_piece

YearCounts = dict[str, dict[str, int]]  # by `Block.year`, the sums of the blocks' counts


@dataclass(frozen=True)
class Backlog:
    compute: list[Pending] = field(default_factory=list)
    copy: list[tuple[str, str]] = field(default_factory=list)  # objects, from and to, relative to the output
    years: YearCounts = field(default_factory=dict)  # those whose maps and integrals are among the copies
    # By key, the pieces of groups that the last release has whole: where each object would go, and where it is.
    pieces: dict[str, dict[str, str]] = field(default_factory=dict)


def geometry(layout: Layout) -> str:
    """Equal for releases whose ensembles are cut into the same objects."""
    return digest(layout.region, layout.months.start, layout.layers, layout.members, layout.block)


def _spellings(layout: Layout) -> set[str]:
    """Earlier versions could hold the default layers' bounds as integers, which digest differently."""
    whole = {label: (int(top), int(bottom)) for label, (top, bottom) in layout.layers.items()}
    return {geometry(layout), geometry(replace(layout, layers=dict(whole)))}


def backlog(workflow: Workflow, release_id: str, manifest: dict[str, Any] | None) -> Backlog:
    """What is still to do for a release, given what a killed run left of it and what the last one holds."""
    work, layout = workflow.graph.work, workflow.layout
    target = f"releases/{release_id}.zarr"
    records = work.finished(MAPS)
    present = contents.intact(
        work.output / target, manifest if manifest and manifest["id"] == release_id else None
    )
    source, old_keys, old_objects = "", {}, set()
    if manifest is not None and manifest["geometry"] in _spellings(layout):
        source, old_keys = f"releases/{manifest['id']}.zarr", manifest["blocks"]
        old_objects = contents.intact(work.output / source, manifest)
    # A block's members also rest on the models of the tiles around it, which its `model_key` leaves out.
    is_same_model = manifest is not None and manifest["model"] == workflow.model.to_json()
    todo = Backlog()
    for block in workflow.blocks:
        key, old_key, names = block.task.ref.key, old_keys.get(block.name), shards_of(layout, block)
        if key in records and present.issuperset(names):
            continue
        if old_key not in records or not old_objects.issuperset(names):
            todo.compute.append((block, None))
        elif old_key == key:
            todo.copy.extend((f"{source}/{name}", f"{target}/{name}") for name in names)
        else:
            earlier = Earlier(work.ref(MAPS, old_key), work.output / source)
            todo.compute.append((block, earlier if is_same_model else None))
    if source and source != target and manifest is not None:
        changed = {block.year for block in workflow.blocks if old_keys.get(block.name) != block.task.ref.key}
        for year in {block.year for block in workflow.blocks}.intersection(
            manifest.get("years", ())
        ) - changed:
            if old_objects.issuperset(names := objects_of_year(layout, year)):
                todo.copy.extend((f"{source}/{name}", f"{target}/{name}") for name in names)
                todo.years[year] = manifest["years"][year]
        for key, (group, number) in manifest.get("pieces", {}).items():
            if old_objects.issuperset(names := objects_of_piece(manifest["objects"], group, number)):
                todo.pieces[key] = {f"{target}/{name}": f"{source}/{name}" for name in names}
    return todo


def corner_of(year: str) -> tuple[int, int]:
    """The layer and the first month's place in the release."""
    layer, first = map(int, year.split("."))
    return layer, first


def year_corners(layout: Layout, layer: int, first: int) -> dict[str, tuple[int, ...]]:
    """Where a layer's year begins in each variable that is gathered from all its blocks."""
    integrals = {"ohc_integral": (layer, first), "ohc_integral_perturbation": (layer, 0, first)}
    corners = dict.fromkeys(layout.maps, (layer, first, 0, 0)) | integrals
    return {name: corner for name, corner in corners.items() if name in layout.names}


def objects_of_year(layout: Layout, year: str) -> list[str]:
    names = []
    for name, corner in year_corners(layout, *corner_of(year)).items():
        sizes = zip(layout.variables[name].dims, layout.shape(name), strict=True)
        shape = tuple(1 if dim in ("layer", "time") else size for dim, size in sizes)
        names += object_names(layout, name, corner, shape)
    return names
