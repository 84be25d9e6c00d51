"""From a configuration to its tasks, by the list of stages. Only ingest and the filters run here."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from cloudohc.config import Config
from cloudohc.domain.masks import Reason
from cloudohc.engine.dispatch import Step, Steps
from cloudohc.engine.runner import Runner
from cloudohc.grid import Box
from cloudohc.pipeline.cells import CellFields
from cloudohc.pipeline.chain import stage_names, stages_for
from cloudohc.profiles import Ingested, ingest
from cloudohc.profiles import Runner as DelayedRunner
from cloudohc.profiles.account import account
from cloudohc.quantities import QUANTITIES
from cloudohc.stages import settings
from cloudohc.stages.fitted import FittedModel
from cloudohc.stages.footprint import PROFILES, Footprint
from cloudohc.stages.mapping import MAPS
from cloudohc.stages.planner import Inputs, Planner
from cloudohc.stages.stage import Filter, Lifetime, Stage
from cloudohc.store.layout import Layout
from cloudohc.store.work import Work

log = logging.getLogger(__name__)

_FITTED, _REST = ("model", "fitted"), ("model", "rest")  # names of steps


def effective(config: Config) -> Config:
    """The settings with all that their stages imply."""
    for stage in stages_for(config):
        config = stage.implied(config)
    return config


def checked(config: Config) -> tuple[Config, Footprint]:
    """Refuse what cannot work, before a cluster is started or a file fetched."""
    config = effective(config)
    settings.check_period(config)
    for stage in stages_for(config):
        stage.refuse(config)
    return config, footprint_of(config)


def footprint_of(config: Config) -> Footprint:
    """Work back from the region's maps through the reach of each stage."""
    footprint = Footprint.of_region(config, MAPS)
    region = footprint[MAPS]
    for stage in reversed(stages_for(config)):
        wanted = footprint[PROFILES] if isinstance(stage, Filter) else footprint.cells.get(stage.name, region)
        cells = footprint.cells[stage.name] = stage.cells(config, wanted, footprint.ocean)
        for source, halo in stage.reach(config).items():
            footprint.include(source, cells, halo)
    return footprint


def layout_of(config: Config) -> Layout:
    return Layout(
        settings.region_of(config),
        settings.months_of(config),
        dict(zip(config.domain.labels, config.domain.layers, strict=True)),
        config.ensemble.members,
        config.compute.block,
        tuple(reason.name.lower() for reason in Reason),
        QUANTITIES[config.domain.quantity],
        {name: value for stage in stages_for(config) for name, value in stage.variables(config).items()},
        config.ensemble.rounding,
    )


def ingest_inputs(config: Config, footprint: Footprint, runner: DelayedRunner) -> Inputs:
    """The profiles as ingest leaves them, before any filter."""
    ingested = ingest(config, footprint.reach, runner)
    _tell(ingested)
    config = settings.with_section(config, "domain", end=ingested.end)
    settings.check_period(config)
    return Inputs(config, footprint, ingested)


def gather_inputs(config: Config, footprint: Footprint, runner: DelayedRunner) -> Inputs:
    """The profiles that are to be mapped."""
    return filtered(ingest_inputs(config, footprint, runner), runner)


def filtered(inputs: Inputs, runner: DelayedRunner) -> Inputs:
    for stage in stages_for(inputs.config):
        if isinstance(stage, Filter):
            inputs = stage.select(inputs, runner)
    return inputs


def _tell(ingested: Ingested) -> None:
    for line in account(ingested.counts, ingested.verdicts):
        log.info("%s", line)
    for note in ingested.notes:
        log.warning("%s", note)
    for name, reason in ingested.failed.items():
        log.warning("Could not read %s, which the next run tries again: %s", name, reason)


def lacks_kept_results(model: FittedModel, work: Work) -> bool:
    """Whether work/ has lost a part of the model that a refresh reads."""
    kept = {stage: model.keys(stage) for stage in stage_names(Lifetime.KEPT)}
    return any(keys - work.finished(stage) for stage, keys in kept.items() if keys)


class Workflow(Planner):
    """The tasks of a product: those that fit its model, unless that is given, and those that make its `maps`."""

    def __init__(self, inputs: Inputs, model: FittedModel | None = None, maps: bool = True) -> None:
        super().__init__(inputs, layout_of(inputs.config), model)
        self.stages = stages_for(self.config)
        self._checked: set[str] = set()
        self._begun: Steps = {}
        self._fitting: Future[dict[Any, Any]] | None = None
        self._rest: Future[Steps] = Future()  # what joins the steps that have begun
        with self.graph.naming():
            for stage in self.stages:
                if model is None and stage.lifetime is not Lifetime.PER_RELEASE:
                    stage.add_tasks(self)
        if maps:
            self.add_maps()

    def add_maps(self) -> None:
        with self.graph.naming():
            for stage in self.stages:
                if stage.lifetime is Lifetime.PER_RELEASE:
                    stage.add_tasks(self)

    def model_keys(self, *lifetimes: Lifetime) -> set[str]:
        """The keys of the model's results that have one of these lifetimes."""
        return self.model.keys(*(stage.name for stage in self.stages if stage.lifetime in lifetimes))

    def cell_fields(self, layer: int, box: Box | None = None) -> CellFields:
        box = box or self.layout.region
        parts = [stage.cell_fields(self, layer, box) for stage in self.stages]
        geography = box.cut(self.footprint.terrains[layer].reason)
        return CellFields(self.layout.cell_fields, geography, [part for part in parts if part is not None])

    @contextmanager
    def fitting(self, runner: Runner) -> Iterator[bool]:
        """Within it the cluster computes what the kept model lacks, while this thread is free to name the maps.

        Yields whether it lacks anything.
        """
        steps = self.graph.steps(self.model_keys(Lifetime.KEPT))
        with ThreadPoolExecutor(1) as pool:
            if steps:
                self._begun = self._with_checks(steps)
                rest = Step("naming", (self._rest.result,), then=dict, here=True)
                self._fitting = pool.submit(runner.flow, self._begun | {_REST: rest})
            try:
                yield bool(steps)
                if self._fitting is not None:
                    self._join(runner, {})
            except BaseException:
                runner.stop.set()
                self._rest.cancel()
                raise

    def missing(self, wanted: Iterable[str]) -> tuple[Steps, Steps]:
        """What is still to begin for `wanted`, but for the maps themselves: of the model, and of the release."""
        lifetimes = {stage.name: stage.lifetime for stage in self.stages}
        parts: tuple[Steps, Steps] = {}, {}
        for key, step in self.graph.steps(wanted, self._begun).items():
            if step.stage != MAPS:
                parts[lifetimes[step.stage] is Lifetime.PER_RELEASE][key] = step
        return parts

    def finish(self, runner: Runner, of_model: Steps, of_release: Steps, last: Steps) -> dict[Any, Any]:
        """Compute what is `missing`, and the `last` steps once the model is whole and checked. Returns the results."""
        of_model = self._with_checks(of_model)
        temporary = stage_names(Lifetime.TEMPORARY)  # they go, to make room for the ensemble
        sweep = Step(
            "fitted", (self.graph.work.sweep_all, temporary, set()), 1, [*self._begun, *of_model], here=True
        )
        last = {name: step._replace(needs=[*step.needs, _FITTED]) for name, step in last.items()}
        return self._join(runner, of_model | {_FITTED: sweep} | of_release | last)

    def run(self, runner: Runner, wanted: set[str]) -> None:
        """Compute all that is `missing`."""
        of_model, of_release = self.missing(wanted)
        runner.flow(self._with_checks(of_model) | of_release)

    def compute(self, runner: Runner, wanted: set[str]) -> None:
        """The same with the maps, each as one stored result, and unchecked."""
        runner.flow(self.graph.steps(wanted))

    def _join(self, runner: Runner, steps: Steps) -> dict[Any, Any]:
        """One flow takes them all, so that no worker waits for the end of the fit."""
        fitting, self._fitting = self._fitting, None
        if fitting is None:
            return runner.flow(steps)
        self._rest.set_result(steps)
        return fitting.result()

    def _with_checks(self, steps: Steps) -> Steps:
        """A stage is checked as soon as its results are there. Only what is fitted to those waits for that."""
        checked: Steps = {}
        guarded: dict[Any, set[str]] = {}  # by the name of each check
        for stage in self.stages:
            own = {key: step for key, step in steps.items() if step.stage == stage.name}
            for key, step in own.items():
                checks = [check for check, keys in guarded.items() if not keys.isdisjoint(step.needs)]
                checked[key] = step._replace(needs=[*step.needs, *checks]) if checks else step
            if type(stage).check is not Stage.check and stage.name not in self._checked:
                self._checked.add(stage.name)
                name = "check", stage.name
                guarded[name] = self.model.keys(stage.name)
                checked[name] = Step(" ".join(name), (stage.check, self), needs=own, here=True)
        return checked
