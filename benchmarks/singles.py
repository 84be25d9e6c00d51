"""What a map loses by taking fewer profiles one by one, and the rest as averages.

    python -m benchmarks.singles CONFIG [KEY=VALUE ...]

The model is fitted once, without a fifth of the floats. Those are predicted with revision 1's number and with today's.
"""

import sys
import tempfile
from dataclasses import replace

import cloudohc
from benchmarks.folds import compare
from benchmarks.local import local_runner
from cloudohc.multiscale.core.priors import FIRST
from cloudohc.pipeline.interface import ProfileTiles
from cloudohc.pipeline.workflow import Workflow, checked, gather_inputs
from cloudohc.validation.fleets import part_of, without_each_part
from cloudohc.validation.pieces import fit, stack

FOLDS = 5


def changed(value, path, new):
    """A frozen dataclass with another value at this path of fields."""
    first, *rest = path
    return replace(value, **{first: changed(getattr(value, first), rest, new) if rest else new})


def with_singles(job, count):
    path = "around", "model", "mean_model", "priors", "singles"
    tiles = {n: replace(part, jobs=[changed(part.jobs[0], path, count)]) for n, part in job.tiles.items()}
    return replace(job, tiles=tiles)


def main():
    with tempfile.TemporaryDirectory() as folder, local_runner() as runner:
        config = cloudohc.load_config(sys.argv[1], [f"output={folder}", "ensemble.members=0", *sys.argv[2:]])
        inputs, tables = gather_inputs(*checked(config), runner), ([], [])
        with without_each_part(inputs, runner, FOLDS) as fleets:
            workflow = Workflow(next(iter(fleets)))
            everyone = ProfileTiles(inputs.ingested.tiles, workflow.layout.months, len(workflow.layers))
            for piece in fit(workflow, runner, members=True):
                targets = piece.candidates(everyone.near(piece.box))
                targets = targets[part_of(targets.float_id, FOLDS) == 0]
                for table, job in zip(
                    tables, (with_singles(piece.job, FIRST.singles), piece.job), strict=True
                ):
                    table.append(piece.table(targets, job.predict(targets)))
    indexed = (
        stack(parts).astype({"layer": str, "float_id": str}).set_index(["layer", "uid"]) for parts in tables
    )
    print(compare(*indexed).to_string())


if __name__ == "__main__":
    main()
