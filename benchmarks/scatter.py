"""How much the spread of a region's trend changes with the ensemble's seed, since members share wave numbers.

    python -m benchmarks.scatter FOLDER [--case "sea level, globe, thin"] [--seeds 60] [--set covariance.revision=1]

A run for each seed would cost too much. But the trend's error is a weighted sum of the ocean at the cells and at the
profiles, so those weights are found once, through the product's own kriging and mean fields, and kept in FOLDER.
Each seed then needs only the product's waves. Nuggets are counted too. Floats' own anomalies and the true mean
field are not: members share nothing of those, so they would only lower the scatter.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import cloudohc
from benchmarks.local import local_runner
from benchmarks.truths import CASES
from cloudohc import grid
from cloudohc.engine.graph import inputs_of
from cloudohc.multiscale.core.components import ROUGH, VARIANCES
from cloudohc.multiscale.core.mean import CORNERS, basis_at, window_terms
from cloudohc.multiscale.core.priors import priors_of
from cloudohc.multiscale.core.waves import scales_of
from cloudohc.multiscale.layout import at_corners, blend_weights, corners_of, model_of, quarter
from cloudohc.multiscale.neighbourhood import TileKriging
from cloudohc.multiscale.stages.window_means import WindowMeanJob, mean_of
from cloudohc.numerics.waves import PERIODS, loops, wave_numbers
from cloudohc.pipeline.workflow import Workflow, checked, gather_inputs
from cloudohc.stages.observations import Observations
from cloudohc.stages.tiles import Mosaic
from cloudohc.synthetic import write_table
from cloudohc.synthetic.scoring import trend_weights


@dataclass(frozen=True)
class Responses(WindowMeanJob):
    """Its members are 1 at one profile each."""

    def _members(self, uid):
        self.__dict__["uid"] = uid
        return np.eye(uid.size, dtype=np.float32)

    def _noise(self, shares):
        shapes = (1 + self.model.waves, CORNERS), (window_terms(self.model),)
        return [np.zeros((*shape, self.uid.size), np.float32) for shape in shapes]


def weights_of(workflow):
    """The trend's error is the sum of `area` times `in_time` times the cells, less `weight` times the profiles."""
    model, months = model_of(workflow), np.array(workflow.layout.months)
    profiles = Observations.read(workflow.profiles.near(grid.GLOBE), 0, grid.GLOBE)
    profiles = profiles[np.argsort(profiles.uid)]
    in_time, weight, area = trend_weights(months), np.zeros(len(profiles)), np.zeros((grid.ROWS, grid.COLS))
    on_mean = defaultdict(int)  # by tile: the weights [row, col, term] of the mean field's coefficients

    def add_to_mean(lon, lat, day, weights):
        rows, cols = grid.cell_of(lon, lat)
        tiles, terms = grid.tile_of(rows, cols), basis_at(model, lon, lat, day, np.empty((day.size, 0)))
        for tile in np.unique(tiles).tolist():
            here, sums = tiles == tile, np.zeros((grid.TILE, grid.TILE, terms.shape[1]))
            np.add.at(sums, (rows[here] % 10, cols[here] % 10), weights[here, None] * terms[here])
            on_mean[tile] += sums

    parts = {(n, block.months): part for block in workflow.blocks for n, part in block.job.tiles.items()}
    for (_, period), part in parts.items():
        tile = TileKriging(part.jobs[0].around)
        (i, j), (near, about) = np.nonzero(tile.model.domain), tile._profiles
        tile._profiles = replace(near, values=np.eye(len(near), dtype=np.float32)), about
        rows, cols = tile.box.rows[i], tile.box.cols[j]
        area[rows, cols] = grid.cell_area(grid.LAT[rows])
        month = np.repeat(period, i.size)
        centres = tile.model.centres(np.tile(rows, len(period)), np.tile(cols, len(period)), month)
        wanted = np.tile(area[rows, cols], len(period)) * in_time[month - months[0]]
        add_to_mean(*centres[:3], wanted)
        for solved in tile.solve(centres):
            own = wanted[solved.index] @ solved.kriging.weights(solved.targets)[0]
            weight[profiles.uid.searchsorted(about["uid"])] += (
                own.astype("f4") @ solved.kriging.observed.values
            )
    add_to_mean(profiles.lon, profiles.lat, profiles.day, -weight)

    fits = workflow.model.of("window fits")
    for corner, ref in workflow.model.of("window means").items():
        found = (job := Responses(**vars(workflow.graph.tasks[ref.key].job))).compute()
        for tile in (tile for tile in on_mean if corner in corners_of(tile)):
            counts = {number: fit.load()["count"] for number, fit in at_corners(fits, tile).items()}
            blend = blend_weights(tile, counts, model.priors)[list(counts).index(corner)]
            basins = found["basin"][part := quarter(tile, corner)]
            for basin in np.unique(basins[basins >= 0]).tolist():
                wanted = on_mean[tile] * (blend * (basins == basin))[..., None]
                terms = mean_of(found, basin).coefficients(model, *part, slice(1, None))
                weight[profiles.uid.searchsorted(job.uid)] += np.tensordot(wanted, terms, 3)

    fill = np.full((1, len(model.priors.components), 6), np.nan)
    tables = Mosaic(workflow.model.of("components")).over("tables", grid.GLOBE, fill)[:, :, 0]
    used, mapped = weight != 0, np.nonzero(area)
    rows, cols = (np.r_[a, b[used]] for a, b in zip(mapped, profiles.cells, strict=True))
    cells, cell = np.unique(rows * grid.COLS + cols, return_inverse=True)
    centres = [grid.LON[mapped[1]], grid.LAT[mapped[0]], 0 * mapped[0]]
    return {
        "positions": np.hstack([centres, np.array([profiles.lon, profiles.lat, profiles.day])[:, used]]),
        "weights": np.r_[area[mapped], -weight[used]] / area.sum(),
        "cell": cell,
        "tables": tables.reshape(-1, *fill.shape[1:])[cells],
        "mapped": mapped[0].size,
        "in_time": in_time,
        "days": grid.mapping_day(months),
    }


def responses(kept, waves, rows, seed):
    """[group, wave]: the trend's error for a unit of each wave's amplitude."""
    tables, (cells, profiles) = (
        kept["tables"][:, rows],
        np.split(np.arange(kept["cell"].size), [kept["mapped"]]),
    )
    tables[..., VARIANCES] /= (unit := tables[..., VARIANCES].max())
    turns = (
        np.rint(kept["positions"] / PERIODS[:, None] * 2.0**32).astype(np.int64).astype(np.uint32).T.copy()
    )
    sizes, found, tables = np.empty((len(tables), waves.count), np.float32), [], tables.astype(np.float32)

    def summed(index, whole):
        total, values = 0, np.empty((256, waves.count), np.float32)
        for some in np.split(index, np.arange(256, index.size, 256)):
            loops.evaluate_waves(turns[some], kept["cell"][some], sizes, whole, values[: some.size])
            total += kept["weights"][some].astype(np.float32) @ values[: some.size].astype(np.float32)
        return total.astype(float)

    for whole, numbers, weight in zip(*wave_numbers(waves, seed, 0), strict=True):
        loops.wave_amplitudes(tables, numbers, weight, sizes)
        # All cells have the same weights in time, which only scale and shift each wave.
        gain = kept["in_time"] @ np.exp(2j * np.pi * np.outer(kept["days"], whole[2].view("i4")) / PERIODS[2])
        shifted = whole.copy()
        shifted[3] += np.rint(np.angle(gain) / (2 * np.pi) * 2.0**32).astype(np.int64).astype(np.uint32)
        found.append(abs(gain) * summed(cells, shifted) + summed(profiles, whole))
    return np.array(found) * np.sqrt(unit)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--case", default="sea level, globe, thin", choices=[case.name for case in CASES])
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    case = next(case for case in CASES if case.name == options.case)
    with tempfile.TemporaryDirectory() as folder:
        ocean = case.ocean(seed := CASES.index(case))
        config = cloudohc.load_config(case.config(folder, ocean.layers), options.set)
        if not (path := options.folder / f"{case.name}.npz").exists():
            write_table(f"{folder}/heat.parquet", ocean.sample(case.positions(seed)))
            with local_runner() as runner:
                workflow = Workflow(gather_inputs(*checked(config), runner))
                workflow.compute(runner, inputs_of([block.job.for_profiles() for block in workflow.blocks]))
            options.folder.mkdir(parents=True, exist_ok=True)
            np.savez(path, **weights_of(workflow))
    kept, priors, by_member = dict(np.load(path)), priors_of(config.covariance.revision), []
    nuggets = kept["tables"][kept["cell"], priors.at["nugget"], ROUGH] * kept["weights"] ** 2
    nuggets[: kept["mapped"]] *= kept["in_time"] @ kept["in_time"]
    for seed in range(options.seeds):
        by_member.append(nuggets.sum())
        for waves, rows, _ in scales_of(priors):
            groups = (responses(kept, waves, rows & priors.marks("field"), seed) ** 2).sum(axis=1)
            by_member[-1] += np.tile(groups, waves.group) if waves.in_turn else groups.repeat(waves.group)
    print(f"{case.name} (synthetic): the trend's spread is {np.sqrt(np.mean(by_member)):.3g} W m-2")
    for members in (64, 500):
        variances = np.array(by_member)[:, :members]
        # Given the waves, members are independent and normal, so their part of the scatter is known.
        own = np.mean((variances**2).mean(axis=1) / variances.mean(axis=1) ** 2) / (2 * (members - 1))
        spreads = np.sqrt(variances.mean(axis=1))
        drawn = spreads[np.random.default_rng(0).integers(spreads.size, size=(1000, spreads.size))]
        scatter, resampled = (
            np.sqrt(own + s.var(axis=-1, ddof=1) / s.mean(axis=-1) ** 2) for s in (spreads, drawn)
        )
        print(
            f"With {members} members it scatters by {scatter:.1%} ± {resampled.std():.1%} between "
            f"{options.seeds} seeds; independent members would by {(2 * (members - 1)) ** -0.5:.1%}."
        )


if __name__ == "__main__":
    main()
