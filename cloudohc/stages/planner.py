"""What a stage is given when it names its tasks: the settings, the profiles' places, and earlier stages."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cloudohc.config import Config
from cloudohc.domain.masks import Terrain
from cloudohc.engine.graph import Graph, Job
from cloudohc.files.digests import digest
from cloudohc.files.objects import Folder
from cloudohc.grid import Array, Box
from cloudohc.profiles import Ingested
from cloudohc.stages import settings
from cloudohc.stages.fitted import FittedModel
from cloudohc.stages.footprint import Footprint
from cloudohc.stages.mapping import MAPS, Block, MapJob
from cloudohc.stages.settings import MappedLayer
from cloudohc.stages.survey import touched
from cloudohc.stages.tiles import ProfileTiles, Tiles
from cloudohc.store.layout import Layout
from cloudohc.store.work import Work

T = TypeVar("T")
IN_MEMORY = "memory://"
TRUTHS = "truths"  # the name of `Truths` among the findings


@dataclass(frozen=True)
class Truths:
    """Other oceans, which take the place of the first members. Each one's perturbation is then minus its map."""

    count: int
    tiles: Tiles  # each has the `uid` of its profiles, and their `values` [layer, profile, ocean]


@dataclass(frozen=True)
class Inputs:
    config: Config  # with `end` resolved and the covariance model's implications applied
    footprint: Footprint
    ingested: Ingested
    findings: dict[str, Any] = field(default_factory=dict)  # what each filter left for later stages, by name
    fields: dict[str, Any] = field(default_factory=dict)  # the predictors whose location is IN_MEMORY


class TileCells(NamedTuple):
    number: int
    box: Box
    needed: Array  # the mask of its cells to compute


class Planner:
    def __init__(self, inputs: Inputs, layout: Layout, model: FittedModel | None) -> None:
        self.config, self.footprint, self.ingested = inputs.config, inputs.footprint, inputs.ingested
        self.findings, self.layout = inputs.findings, layout
        self.layers = settings.layers_of(self.config)
        self.graph = Graph(Work(Folder(self.config.output)))
        self.profiles = ProfileTiles(self.ingested.tiles, layout.months, len(self.layers))
        domain = self.config.domain
        self.model = model or FittedModel(settings.mean_model(self.config), f"{domain.start}/{domain.end}")
        self.is_refresh = model is not None
        self._made: dict[Any, Any] = {}
        self.blocks: list[Block] = []

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """What `make(planner, *arguments)` gives, made at the first call.

        So stages share tasks that are no part of the model, and jobs share parts that are then digested once.
        """
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(self, *arguments)
        return self._made[key]

    def terrain(self, layer: int, box: Box) -> Terrain:
        return self.footprint.terrains[layer].cut(box)

    def tiles(self, stage: str, layer: int, half_width: int) -> Iterator[TileCells]:
        """The tiles in which a stage has cells of this layer, and that have profiles within `half_width`."""
        mask = self.footprint[stage] & self.footprint.terrains[layer].deep
        for number in np.flatnonzero(touched(mask)).tolist():
            if self.profiles.count((box := Box.from_tile(number)).grow(half_width), layer):
                yield TileCells(number, box, box.cut(mask))

    def add(self, stage: str, job: Job, layer: int, number: int, batch: int = 0, cost: float = 1) -> None:
        """Add a task of the fitted model, whose result `model.of(stage, layer, batch)[number]` will be."""
        self.model.of(stage, layer, batch)[number] = self.graph.add(stage, job, cost)

    def add_block(
        self,
        job: MapJob,
        layer: MappedLayer,
        box: Box,
        months: range,
        cost: float,
        model_key: str | None = None,
        fingerprints: Array | None = None,
    ) -> None:
        """Add the task for one layer, one box of `layout.boxes` and one period of `layout.periods`.

        Parameters
        ----------
        job, layer, box, months
        cost : float
            Relative to the other blocks.
        model_key : str, optional
            A digest of all that the maps depend on but the profiles and the months.
        fingerprints : array [month], optional
            Each changes when any profile that the month's maps or members depend on does. Without these
            two, a refresh maps all months of a block anew if anything in its job has changed.
        """
        form = ("rounded",) if self.layout.rounding else ()
        region, task = self.layout.region, self.graph.tasks[self.graph.add(MAPS, job, cost, form).key]
        corner = (
            layer.index,
            months.start - self.layout.months.start,
            box.row - region.row,
            box.col - region.col,
        )
        if model_key is None or fingerprints is None:
            model_key, fingerprints = task.ref.key, np.zeros(len(months), np.uint64)
        elif form:
            model_key = digest(model_key, *form)
        self.blocks.append(Block(task, layer, box, months, corner, model_key, fingerprints))
