"""The test bench: a configuration maps oceans with a known truth, and is scored against it."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cloudohc import grid, store
from cloudohc.config import MAX_MEMBERS, Config, Source
from cloudohc.engine.runner import Runner
from cloudohc.errors import CloudOHCError, redact
from cloudohc.files.objects import Folder
from cloudohc.pipeline.interface import map_source, region_of, with_section
from cloudohc.profiles import Ingested, read_tile
from cloudohc.synthetic import (
    FieldOcean,
    Ocean,
    convergence,
    drift,
    grow,
    pool,
    pool_scales,
    read_field,
    read_positions,
    satellite_maps,
    score,
    score_scales,
)
from cloudohc.synthetic.field_file import FieldLike, name_of
from cloudohc.validation.scores import Tables, labelled
from cloudohc.validation.scratch import scratch_folder
from cloudohc.validation.truths import MOST_TRUTHS, map_truths, takes_truths

log = logging.getLogger(__name__)

MEMBERS = N_TRUTHS = 128
Settings = Mapping[str, float | str | Sequence[float] | Sequence[str]]

_OF_THE_FILE = ("variable", "scale", "offset", "first_year")
_BY_LAYER = ("scale", "offset", "eddies", "noise", "warming", "acceleration")


class Bench:
    """The oceans and the fleet that were asked for. Making it refuses bad settings, and reads the files."""

    def __init__(
        self,
        config: Config,
        cases: int,
        members: int,
        ocean: Settings,
        field: FieldLike | None,
        floats: str,
        positions: str | os.PathLike[str] | None,
        density: float | None,
        truths: int = N_TRUTHS,
    ) -> None:
        if floats not in ("source", "drifting", "growing"):
            raise CloudOHCError(f'floats must be "source" or "drifting" or "growing", not {floats!r}.')
        if (floats == "growing") != (positions is not None):
            raise CloudOHCError('floats = "growing" and positions, the table that they follow, go together.')
        if density is not None and (floats == "source" or not 0 < density <= 10_000):
            raise CloudOHCError("density is that of simulated floats, above 0 and at most 10,000.")
        if not isinstance(members, int) or not 4 <= members <= MAX_MEMBERS:
            raise CloudOHCError(f"members must be a whole number from 4 to {MAX_MEMBERS}, not {members!r}.")
        if not isinstance(truths, int) or not 0 <= truths <= MOST_TRUTHS:
            raise CloudOHCError(f"truths must be a whole number from 0 to {MOST_TRUTHS}, not {truths!r}.")
        self.cases, self.members, self.floats, self.truths = cases, members, floats, truths
        self._fleet = {} if density is None else {"density": density}
        self._followed = None if positions is None else read_positions(positions)
        # As far as the windows of the region's cells reach, so that its edges are observed as its middle is.
        box = region_of(config).grow(config.covariance.half_width + config.mean.half_width)
        self._lon = (box.lon[0] - 0.5, box.lon[0] - 0.5 + min(box.width, grid.COLS))
        self._lat = (max(box.lat[0] - 0.5, -90), min(box.lat[-1] + 0.5, 90))

        given = _parsed(ocean, field is not None)
        self.options: dict[str, Any] = {"bench": cases, "floats": floats, "members": members, **self._fleet}
        self.options["truths"] = truths
        domain, layers = config.domain, tuple(sorted(config.domain.layers))
        self.ocean: Ocean | FieldOcean
        if field is None:
            self.ocean = Ocean(layers=layers, quantity=domain.quantity, **given)
        elif domain.end == "latest":
            raise CloudOHCError('A field needs a definite period. Set domain.end to a month, not "latest".')
        else:
            reading = {name: given[name] for name in _OF_THE_FILE if name in given}
            where: dict[str, Any] = {"lon": self._lon, "lat": self._lat, "quantity": domain.quantity}
            where["whole_record"] = truths > 0
            truth = read_field(field, domain.layers, domain.start, domain.end, **where, **reading)
            self.ocean = FieldOcean(truth, **{name: given[name] for name in given.keys() - reading.keys()})
            self.options["field"] = name_of(field)
        self.options["ocean"] = {
            name: value for name, value in vars(self.ocean).items() if name != "field"
        } | given
        if positions is not None:
            self.options["positions"] = redact(os.fspath(positions))

    def truth(self, case: int) -> Ocean | FieldOcean:
        return replace(self.ocean, seed=self.ocean.seed + case)

    def satellites(self, case: int, config: Config) -> dict[str, xr.DataArray]:
        """Real maps would know nothing of this ocean, so each predictor is replaced by a synthetic one."""
        where = (self._lon, self._lat, config.domain.start, config.domain.end)
        return {
            name: satellite_maps(self.truth(case), *where, name, "monthly")
            for name in config.predictors.given
        }

    def profiles(self, case: int, config: Config, real: pd.DataFrame | None) -> pd.DataFrame:
        """One case's table. `real` are the source's profiles, with NaN for the layers that they do not span."""
        ocean, where = self.truth(case), (self._lon, self._lat, config.domain.start, config.domain.end)
        fleet: dict[str, Any] = {"seed": ocean.seed, **self._fleet}
        if real is not None:
            profiles = ocean.sample(real)
            profiles[ocean.columns] = profiles[ocean.columns].where(real[ocean.columns].notna())
        elif self._followed is not None:
            profiles = ocean.sample(grow(self._followed, *where, **fleet))
        else:
            profiles = ocean.sample(drift(*where, **fleet))
        return profiles[["float_id", "time", "lon", "lat", *ocean.columns]]


def _parsed(changes: Settings, of_field: bool) -> dict[str, Any]:
    """Settings as numbers, from text too. Those of a field's layers may be lists, or text with commas."""
    known = [field.name for field in fields(FieldOcean if of_field else Ocean)]
    known = [name for name in known if name not in ("layers", "quantity", "field")]
    known += _OF_THE_FILE if of_field else ()
    parsed: dict[str, Any] = {}
    for name, value in changes.items():
        if name not in known:
            kind = "An ocean made from a field" if of_field else "The synthetic ocean"
            raise CloudOHCError(f"{kind} has no setting {name!r}. Choose from {', '.join(known)}.")
        parts: Any = value.strip("[] ").split(",") if isinstance(value, str) else np.atleast_1d(value)
        if name == "variable":
            parsed[name] = [str(part).strip() for part in parts]
            continue
        try:
            numbers = [int(part) if name in ("seed", "first_year") else float(part) for part in parts]
            if not np.isfinite(np.array(numbers, float)).all():
                raise ValueError
            (parsed[name],) = [numbers] if of_field and name in _BY_LAYER and len(numbers) > 1 else numbers
        except (TypeError, ValueError, OverflowError):
            raise CloudOHCError(f"The synthetic ocean's {name} must be a number, not {value!r}.") from None
    return parsed


def run_bench(
    bench: Bench, variants: dict[str, Config], runner: Runner, source: Ingested | None = None
) -> Tables:
    """Each variant's `scores`, `scales` and `fits`, pooled over the cases, and the cases' `sums`."""
    first = next(iter(variants.values()))
    real = _real_positions(source, first, bench.ocean) if source and bench.floats == "source" else None
    parts: dict[str, list[pd.DataFrame]] = {"scores": [], "scales": [], "fits": [], "sums": []}

    def scored(
        name: str, config: Config, case: int, sums: list[pd.DataFrame], fits: list[Any]
    ) -> pd.DataFrame:
        log.info("Test bench, %s: ocean %d of %d", name, case + 1, bench.cases)
        # The variants of a case use one output, and so share their stages.
        output = folder / str(case)
        if config is first:
            output.write("heat.parquet", bench.profiles(case, config, real).to_parquet(index=False))
        table = Source(table=(output / "heat.parquet").url, qc=config.source.qc)
        config = config.model_copy(update={"output": output.url, "source": table})
        # Set, so that the case's new output does not give it another default.
        config = with_section(config, "covariance", model=config.covariance.model)
        seed = (config.ensemble.seed + case) % 2**63
        config = with_section(config, "ensemble", members=bench.members, seed=seed)
        ocean, truths = bench.truth(case), truths_for(config)
        if truths:
            release = map_truths(config, runner, ocean, truths)
        else:
            release = map_source(config, runner, bench.satellites(case, config))
        with runner.client.as_current():
            maps = store.open(release.url)
            scores = pd.DataFrame() if truths else score(maps, ocean)
            sums.append(score_scales(maps, ocean, truths=truths).assign(case=case))
            fits.append(store.open(release.url, group="fits").compute())
        release.clear()
        return scores

    def truths_for(config: Config) -> int:
        return bench.truths * takes_truths(config)

    with scratch_folder(Folder(first.output) / "work/bench") as folder:
        for name, config in variants.items():
            sums: list[pd.DataFrame] = []
            fits: list[Any] = []
            if bench.truths and not truths_for(config):
                log.info(
                    "%s gives one truth an ocean: only the default model without satellites takes many.", name
                )
            cases = (scored(name, config, case, sums, fits) for case in range(bench.cases))
            scores = list(cases) if truths_for(config) else pool(cases)
            scales = pool_scales(sums)
            scores = _summary(scales) if isinstance(scores, list) else scores
            pooled = {"scores": scores, "scales": scales, "fits": convergence(fits)}
            tables = {key: table.reset_index() for key, table in pooled.items()} | {"sums": pd.concat(sums)}
            for key, table in tables.items():
                table = table.astype(dict.fromkeys(table.select_dtypes("category"), str))
                parts[key].append(labelled(table, variant=name, method=config.ensemble.method))
    return {key: pd.concat(tables, ignore_index=True) for key, tables in parts.items()}


def _summary(scales: pd.DataFrame) -> pd.DataFrame:
    """The cells' and the region's rows, as `pool` gives them."""
    rows = {"cell": ("cell", "month")} | {name: ("region", name) for name in ("month", "year", "trend")}
    by_size = {
        key: group.droplevel([1, 2]) for key, group in scales.groupby(["size", "quantity"], observed=True)
    }
    table = pd.concat(
        {name: by_size[key] for name, key in rows.items() if key in by_size}, names=["quantity"]
    )
    return table.drop(columns=table.filter(regex="bias|standardised|amplitude").columns)


def _real_positions(source: Ingested, config: Config, ocean: Ocean | FieldOcean) -> pd.DataFrame:
    columns = [ocean.columns[ocean.labels.index(label)] for label in config.domain.labels]
    parts = []
    for tile in source.tiles.values():
        table = read_tile(tile.url)
        place = {name: table[name] for name in ("float_id", "lon", "lat")}
        parts.append(
            pd.DataFrame(table["ohc"], columns=columns).assign(time=grid.to_time(table["day"]), **place)
        )
    return pd.concat(parts, ignore_index=True)
