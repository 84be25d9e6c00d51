"""How near the multiscale model's main stages come to this machine's float32 matrix product, and where their time goes.

    python -m benchmarks.rates CONFIG [--set KEY=VALUE]

Only the operations of factorisations, solves and matrix products are counted. The product is timed between
the tasks, so that a changing load affects both alike. The output should be new.
"""

import argparse
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy.linalg import blas

import cloudohc
from cloudohc.engine.process import Compiling, tuned
from cloudohc.files.objects import Folder
from cloudohc.multiscale.core import kriging, mean, waves
from cloudohc.numerics import lanes, triangular, wave_lanes
from cloudohc.numerics.noise import BATCH
from cloudohc.pipeline.release import blocks
from cloudohc.pipeline.workflow import Workflow, checked, gather_inputs
from cloudohc.profiles import run_here
from cloudohc.stages.mapping import MAPS
from cloudohc.store.work import Ref

LOOPS = {
    lanes: ("add_stationary", "differentiate", "fill_varying", "fill_repeated"),
    wave_lanes: ("wave_amplitudes", "add_fading"),
}
SQUARE = np.ones((1000, 1000), "f4")


class Ledger:
    def __init__(self):
        self.stages, self.now = defaultdict(Counter), Counter()

    def watching(self, function, kind=None, operations=lambda *_, **__: 0):
        def watched(*arguments, **options):
            started = time.process_time()
            with Compiling() as compiling:
                result = function(*arguments, **options)
            self.now[kind] += time.process_time() - started - compiling.cpu_seconds
            self.now["operations"] += operations(*arguments, **options)
            return result

        return watched

    def run(self, stage, function, *arguments):
        self.now = self.stages[MAPS if stage == "tile maps" else stage]
        self.watching(function, "seconds")(*arguments)
        if self.now["product"] < self.now["seconds"] / 20:
            self.watching(np.matmul, "product")(SQUARE, SQUARE)
            self.now["products"] += 1


class _MeanBlas:
    """After the solve for its terms, `solve_mean` forms their normal matrix."""

    def __init__(self, ledger):
        self._ledger = ledger

    def strsm(self, alpha, factor, terms, **options):
        if len(terms) != BATCH:
            self._ledger.now["operations"] += terms.size * len(terms)
        return blas.strsm(alpha, factor, terms, **options)


def counted():
    """What to patch: owner, name, the kind of its time, and its operations."""
    yield from ((owner, name, "loops") for owner, names in LOOPS.items() for name in names)
    yield from (
        (owner, name, "storage") for owner, name in ((Ref, "load"), (Ref, "save"), (blocks, "write_shard"))
    )
    yield triangular, "cholesky", None, lambda matrix: len(matrix) ** 3 / 3
    yield triangular, "invert", None, lambda factor: 2 * len(factor) ** 3 / 3
    for name in ("strsm", "strmm"):
        yield blas, name, None, lambda _, factor, columns, **__: len(factor) * columns.size
    yield kriging.Kriging, "predict", None, lambda self, targets: 2 * len(targets) * self.observed.values.size
    yield waves, "simulate_field", None, lambda *a: 2 * len(a[2]) * a[4].size * a[7].count * BATCH


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--set", action="append", default=[])
    options, ledger = parser.parse_args(), Ledger()
    workflow = Workflow(gather_inputs(*checked(cloudohc.load_config(options.config, options.set)), run_here))
    with ExitStack() as stack, tuned():
        for owner, name, *how in counted():
            stack.enter_context(patch.object(owner, name, ledger.watching(getattr(owner, name), *how)))
        stack.enter_context(patch.object(mean, "blas", _MeanBlas(ledger)))
        runs = blocks.in_runs([(block, None) for block in workflow.blocks])
        tasks = workflow.graph.unfinished(
            {key for run in runs for block, _ in run for key in block.task.inputs()}
        )
        order = [stage.name for stage in workflow.stages]
        for task in sorted(tasks, key=lambda task: (order.index(task.stage), -task.cost)):
            ledger.run(task.stage, task.execute)
        for run in runs:
            ledger.run(
                MAPS, blocks.write_blocks, run, workflow.layout, Folder(workflow.config.output) / "rates"
            )
    print(
        f"{'stage':<22}{'core s':>8}{'GFLOP/s':>9}{'product':>9}{'share':>7}{'in loops':>10}{'in storage':>12}"
    )
    for stage, sums in ledger.stages.items():
        if sums["operations"]:
            seconds, peak = sums["seconds"], 2 * sums["products"] / sums["product"]
            rate = sums["operations"] / seconds / 1e9
            print(
                f"{stage:<22}{seconds:>8.1f}{rate:>9.0f}{peak:>9.0f}{rate / peak:>7.0%}"
                f"{sums['loops'] / seconds:>10.0%}{sums['storage'] / seconds:>12.0%}"
            )


if __name__ == "__main__":
    main()
