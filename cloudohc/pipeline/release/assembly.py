"""Tasks that gather the blocks, and what each stage adds, into a release's maps, integrals and groups."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from cloudohc import grid
from cloudohc.analysis import gaps
from cloudohc.engine.dispatch import Step, Steps
from cloudohc.engine.runner import Runner
from cloudohc.files.objects import Folder
from cloudohc.pipeline.cells import CellFields
from cloudohc.pipeline.chain import STAGES
from cloudohc.pipeline.release.backlog import Backlog, YearCounts, corner_of, year_corners
from cloudohc.pipeline.workflow import Workflow
from cloudohc.profiles import MEANINGS, Ingested
from cloudohc.stages.stage import Count, Group, LongGroup
from cloudohc.store import writing
from cloudohc.store.layout import MONTHS_PER_CHUNK, Layout
from cloudohc.store.work import Arrays, Ref, load_all
from cloudohc.store.writing import Objects, Piece

log = logging.getLogger(__name__)

_RECORDS_AT_ONCE = 32  # each holds the integrals of all members
_UNOBSERVED = "unobserved {}"  # among a year's counts, 0 or 1 for each month; earlier versions left none


class Assembly:
    """The steps that write all but the ensemble. Unchanged years and pieces of groups are copied."""

    def __init__(self, workflow: Workflow, release: Folder, backlog: Backlog, of_maps: Steps) -> None:
        """The names in `of_maps` begin with the `Block.year` that waits for them."""
        layout = self._layout = workflow.layout
        self._release, self._copied, self._unchanged = release, backlog.years, backlog.pieces
        self._output = workflow.graph.work.output
        self._counts = {
            name: count
            for stage in (*STAGES, *workflow.stages)
            for name, count in stage.counts.items()
            if count.in_every_release or stage in workflow.stages
        }
        groups: dict[str, Group] = {"verdicts": _Verdicts.of(workflow.ingested, layout)}
        for stage in workflow.stages:
            groups |= stage.groups(workflow)
        self.groups: Steps = {}
        self.years: Steps = {}
        self.pieces: dict[str, tuple[str, int]] = {}  # by key, the group and the number of each
        for name, group in groups.items():
            if isinstance(group, LongGroup) and group.rows_in_piece:
                then = partial(self._pieces, f"group {name}", name, group)
                self.groups["order", name] = Step(
                    f"order {name}", (group.pieces, group.rows_in_piece), then=then
                )
            else:
                self.groups |= self._pieces("groups", name, group, [])
        counts = list(self._counts)
        for layer in range(len(workflow.layers)):
            cells, fits = workflow.cell_fields(layer), _counted_results(workflow, layer)
            self.groups["cells", layer] = Step(
                "groups", (_write_cells, release, layout, layer, cells, fits, counts)
            )
        of_years: dict[str, list[Any]] = defaultdict(list)
        for run in of_maps:
            of_years[run[0]].append(run)
        years: dict[str, dict[tuple[int, int], Ref]] = {}
        for block in workflow.blocks:
            years.setdefault(block.year, {})[block.corner[2:]] = block.task.ref
        for year, blocks in years.items():
            if _UNOBSERVED.format(layout.months[corner_of(year)[1]]) not in backlog.years.get(year, ()):
                call = (_write_year, release, layout, *corner_of(year), blocks, counts)
                self.years["year", year] = Step("assembly", call, needs=of_years[year])

    def _pieces(self, stage: str, name: str, group: Group, pieces: list[tuple[Group, Piece]]) -> Steps:
        steps: Steps = {}
        for number, (part, piece) in enumerate(pieces or [(group, None)]):
            step = Step(stage, (_write_group, self._release, name, part, piece))
            if piece is not None:
                self.pieces[piece.key] = name, number
                if piece.key in self._unchanged and number < len(pieces) - 1:  # the last gives the metadata
                    step = Step(stage, (_copy_piece, self._output, self._unchanged[piece.key]), 0.01)
            steps["group", (name, number)] = step
        return steps

    def seal(
        self, results: dict[Any, Any], attrs: dict[str, Any], runner: Runner
    ) -> tuple[YearCounts, dict[str, int]]:
        """With the results of its steps, check the release and seal it. Also returns its objects' sizes."""
        layout, release = self._layout, self._release

        def of(kind: str) -> dict[Any, Any]:
            return {name[1]: found for name, found in results.items() if name[0] == kind}

        totals: dict[int, Counter[str]] = of("cells")
        for year, found in (by_year := self._copied | of("year")).items():
            totals[corner_of(year)[0]].update(found)
        by_label = dict(zip(layout.layers, totals.values(), strict=True))
        unobserved = {
            label: gaps.widened([month for month in layout.months if total[_UNOBSERVED.format(month)]], attrs)
            for label, total in by_label.items()
        }
        attrs = attrs | {gaps.ATTRIBUTE: gaps.NONE} | gaps.attribute(unobserved, layout.layers, layout.months)
        written = [
            *of("group").values(),
            writing.write_group(release, "fits", _fits(layout, self._counts, list(totals.values()))),
            writing.write_root(release, layout, attrs),
        ]
        metadata = {name: content for objects in written for name, content in objects.items()}
        sizes = writing.seal(release, metadata, partial(runner.map, "listing"))
        for label, total in by_label.items():
            for name, count in self._counts.items():
                if count.warning and total[name]:
                    log.info("Layer %s: %s %s.", label, f"{total[name]:,}", count.warning)
        if warning := gaps.sentence(attrs):
            log.warning(warning)
        return by_year, sizes


def _counted_results(workflow: Workflow, layer: int) -> list[Ref]:
    counting = {stage.name for stage in workflow.stages if stage.counts}
    results = workflow.model.results.items()
    return [
        ref for (stage, n, _), tiles in results if n == layer and stage in counting for ref in tiles.values()
    ]


def _write_year(
    release: Folder,
    layout: Layout,
    layer: int,
    first: int,
    blocks: dict[tuple[int, int], Ref],
    counts: list[str],
) -> Counter[str]:
    shape = (len(layout.periods[first // MONTHS_PER_CHUNK]), *layout.region.shape)
    whole: dict[str, Any] = {name: np.empty(shape, layout.variables[name].dtype) for name in layout.maps}
    corners, totals = year_corners(layout, layer, first), Counter[str]()
    places = list(blocks)
    for start in range(0, len(places), _RECORDS_AT_ONCE):
        some = places[start : start + _RECORDS_AT_ONCE]
        records = load_all(blocks[place] for place in some)
        totals.update(_sums(records, counts))
        for ((i, j), record), name in product(zip(some, records, strict=True), corners):
            if name in layout.maps:
                whole[name][:, i : i + layout.block, j : j + layout.block] = record[name]
            else:
                whole[name] = whole.get(name, 0) + record[name]
    for name, corner in corners.items():
        writing.write_part(release, layout, name, corner, whole[name][None])
    area = np.isfinite(whole["ohc"][0]) * grid.cell_area(layout.region.lat)[:, None]
    for i, flag in enumerate(gaps.is_unobserved(whole["n_profiles"], area)):
        totals[_UNOBSERVED.format(layout.months[first + i])] = int(flag)
    return totals


def _write_cells(
    release: Folder, layout: Layout, layer: int, cells: CellFields, fits: list[Ref], counts: list[str]
) -> Counter[str]:
    fields = cells.compute()
    for name in layout.cell_fields:
        writing.write_part(release, layout, name, (layer, 0, 0), fields[name][None])
    return _sums(load_all(fits), counts)


def _sums(records: list[Arrays], names: list[str]) -> Counter[str]:
    return Counter({name: sum(int(np.sum(record.get(name, 0))) for record in records) for name in names})


def _write_group(release: Folder, name: str, group: Group, piece: Piece | None) -> Objects:
    return writing.write_group(release, name, group.dataset(), piece)


def _copy_piece(output: Folder, sources: dict[str, str]) -> Objects:
    output.copy_all(sources)
    return {}


def _fits(layout: Layout, counts: dict[str, Count], totals: list[Counter[str]]) -> xr.Dataset:
    variables = {
        name: ("layer", [total[name] for total in totals], {"long_name": count.long_name})
        for name, count in counts.items()
    }
    return xr.Dataset(variables, {"layer": layout.cell_coords()["layer"]})


@dataclass(frozen=True)
class _Verdicts:
    """Why profiles were not used, as a whole and for each layer."""

    layout: Layout
    whole: dict[str, int]
    by_layer: list[dict[str, int]]

    @classmethod
    def of(cls, ingested: Ingested, layout: Layout) -> "_Verdicts":
        return cls(layout, ingested.verdicts, [ingested.layer_verdicts[label] for label in layout.layers])

    def dataset(self) -> xr.Dataset:
        reasons = list(dict.fromkeys(reason for layer in self.by_layer for reason in layer))
        by_layer = [[layer.get(reason, 0) for reason in reasons] for layer in self.by_layer]
        meanings = np.array([MEANINGS[reason] for reason in reasons], object)
        what = "profiles in the region and its halo"
        return xr.Dataset(
            {
                "count": ("verdict", list(self.whole.values()), {"long_name": what}),
                "layer_count": (
                    ("layer", "reason"),
                    by_layer,
                    {"long_name": f'{what}; the "good" give a value'},
                ),
                "meaning": ("reason", meanings, {"long_name": 'completes the sentence "The profile ..."'}),
            },
            {
                "verdict": np.array(list(self.whole), object),
                "layer": self.layout.cell_coords()["layer"],
                "reason": np.array(reasons, object),
            },
        )
