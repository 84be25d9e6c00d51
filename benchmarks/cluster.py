"""A simulation of a finished `whole_job` on many workers and a late bucket, from ingest to the published release.

    python -m benchmarks.cluster FOLDER [WORKERS ...]

The client, its graph and its requests are real, and so is Dask's scheduler. The workers share one process, and only
sleep: for a task's measured CPU time, that of its requests, and the answers that it cannot overlap. The few tasks
that ingest, order or list are first run for real on that bucket, and sleep as long as that took.

Workers are there from the start, have compiled, and keep no object between bundles. Bandwidth has no limit, and the
table is on a disk. What follows publishing, such as the report, is left out. The job must have run in one attempt,
with today's code. Times are wall times, so the machine should be idle.
"""

import argparse
import asyncio
import json
import logging
import multiprocessing
import os
import pickle
import time
import uuid
from collections import Counter
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster, Worker
from distributed.protocol.pickle import dumps

import cloudohc
from benchmarks.bucket import priced
from benchmarks.late_bucket import DELAY, OUTPUT, LateBucket
from cloudohc.engine.bundles import Done, run_bundle
from cloudohc.engine.dispatch import Dispatcher
from cloudohc.engine.graph import Task, reads_of
from cloudohc.engine.runner import Runner
from cloudohc.files.objects import Folder
from cloudohc.files.overlap import THREADS
from cloudohc.pipeline.release.backlog import objects_of_year
from cloudohc.pipeline.release.blocks import shards_of
from cloudohc.store.releases import Catalogue
from cloudohc.store.work import Ref
from cloudohc.store.writing import METADATA, object_names, objects_of_piece
from tests import s3

SPANS = []  # in the workers' process: each bundle's stage, start and end
# All workers share one process, which would otherwise do little but watch them.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "30s",
    "distributed.admin.system-monitor.interval": "30s",
}


class Act(NamedTuple):
    """What stands for a task."""

    result: Any
    cpu_seconds: float
    writes: list[str]
    reads: frozenset[str] = frozenset()
    # Of a task that was run for real, whose `cpu_seconds` hold its requests.
    seconds: float | None = None
    requests: Counter | None = None


class Job:
    """The finished run, which gives each task its time and its result."""

    def __init__(self, folder):
        self.output, self.seconds = folder / "output", {}
        first = Catalogue.read(Folder(str(self.output))).releases[0]["id"]
        self.manifest = json.loads((self.output / f"releases/{first}.json").read_text())
        results = self.manifest["model"]["results"]
        self._stages, self._keys = (
            {one[0] for one in results},
            {key for one in results for key in one[3].values()},
        )

    def learn(self, steps):
        """The manifest has each stage's times in the order of its steps."""
        for usage in self.manifest["usage"]:
            names = [(step.stage, name) for name, step in steps.items() if step.stage == usage["stage"]]
            if len(names) == usage["tasks"]:
                self.seconds |= zip(names, usage["task_seconds"], strict=True)

    def act(self, stage, name, call):
        """None for a task that is to be run for real."""
        result = None
        if call[0] is Task.store:
            urls = [call[1].ref.url]
        elif stage == "maps":
            result, (run, layout, release) = 0, call[1:]
            urls = [(release / shard).url for block, _ in run for shard in shards_of(layout, block)]
            urls += [block.task.ref.url for block, _ in run]
        elif stage == "assembly":
            result = Counter(self.manifest["years"][name[1]])
            urls = [(call[1] / chunk).url for chunk in objects_of_year(call[2], name[1])]
        elif stage.startswith("group") and name[0] == "cells":
            result, (release, layout, layer) = Counter(), call[1:4]
            chunks = (object_names(layout, one, (layer, 0, 0), (1, 1, 1)) for one in layout.cell_fields)
            urls = [(release / chunk).url for [chunk] in chunks]
        elif stage.startswith("group"):
            (group, number), real = name[1], self.output / f"releases/{self.manifest['id']}.zarr"
            own = [one for one in self.manifest["objects"] if one.startswith(f"{group}/")]
            result = {one: (real / one).read_bytes() for one in own if one.endswith(METADATA)}
            chunks = objects_of_piece(own, group, number) if call[-1] else set(own) - result.keys()
            urls = [(call[1] / chunk).url for chunk in chunks]
        elif stage == "screening":
            folder, *_, ref = call[0].args
            result = Ref(ref.url.replace(OUTPUT, str(self.output)), "").load()
            tile = json.loads(result["tile"].item())
            urls = [ref.url, *([f"{folder.url}/{tile['digest']}.npz"] if tile else [])]
        else:
            return None
        if (stage, name) not in self.seconds or (stage in self._stages and name not in self._keys):
            raise SystemExit(f"The job ran other tasks of '{stage}'. Was it resumed, or made by other code?")
        writes = [url.removeprefix(f"{OUTPUT}/") for url in urls]
        return Act(result, self.seconds[stage, name], writes, frozenset(reads_of(call)))


class Replay(Runner):
    """Sends what a runner sends, to workers that sleep. The first one finds the `acts` for all, and does not sleep."""

    def __init__(self, client, job, acts, request_seconds):
        super().__init__(client)
        self.job, self.acts, self.request_seconds, self.pace = job, acts, request_seconds, float(bool(acts))
        self.busy, self.requests, self.in_requests = Counter(), Counter(), 0.0

    def send(self, stage, bundles, priority):
        parts = [self._part(stage, calls) for calls in bundles]
        pickled = [dumps(list(calls.values())) for calls in bundles]
        return self.client.map(
            asleep, parts, pickled, key=stage.replace(" ", "_"), pure=False, priority=priority
        )

    def _part(self, stage, calls):
        for name, call in calls.items():
            if (stage, name) not in self.acts:
                self.acts[stage, name] = self.job.act(stage, name, call) or self._run(call)
        acts = [self.acts[stage, name] for name in calls]
        writes, busy = [name for act in acts for name in act.writes], sum(act.cpu_seconds for act in acts)
        if acts[0].seconds is None:
            requests = Counter(GET=len(frozenset().union(*(act.reads for act in acts))), PUT=len(writes))
            self.in_requests += (extra := requests.total() * self.request_seconds)
            # The first task's reads and the last one's writes overlap nothing but each other.
            reads, busy = len(acts[0].reads), busy + extra
            seconds = busy + DELAY * (-(-reads // THREADS) + 1)
        else:
            requests, seconds = (
                sum((act.requests for act in acts), Counter()),
                sum(act.seconds for act in acts),
            )
        self.busy[stage] += busy
        self.requests += requests
        done = [Done(act.result, seconds / len(acts), act.cpu_seconds, 0, 0, 0) for act in acts]
        return dumps((stage, seconds * self.pace, writes, done))

    def _run(self, call):
        records(self.client)
        started, cpu = time.monotonic(), time.process_time()
        [done] = run_bundle(dumps([call]), uuid.uuid4().hex)
        seconds, cpu = time.monotonic() - started, time.process_time() - cpu
        requests, written, _ = records(self.client)
        return Act(
            done.result,
            cpu,
            [name for name in written if name != "lock.json"],
            frozenset(),
            seconds,
            requests,
        )


def asleep(part, pickled):
    started, (stage, seconds, writes, done) = time.monotonic(), pickle.loads(part)
    time.sleep(seconds)
    LateBucket.present.update(writes)
    SPANS.append((stage, started, time.monotonic()))
    return done


def take_records():
    kept = LateBucket.requests, LateBucket.written, SPANS
    copies = [record.copy() for record in kept]
    for record in kept:
        record.clear()
    return copies


def schedule(pipe):
    """A new scheduler for each message."""
    while pipe.recv():
        with LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=logging.ERROR
        ) as cluster:
            pipe.send(cluster.scheduler_address)
            pipe.recv()


def work(real, pipe):
    """The bucket, and for each message an empty output and so many workers of a scheduler."""

    async def serve(address, count):
        async with AsyncExitStack() as stack:
            for _ in range(count):
                worker = Worker(
                    address, nthreads=1, host="127.0.0.1", memory_limit=0, dashboard_address="127.0.0.1:0"
                )
                await stack.enter_async_context(worker)
            pipe.send("ready")
            await asyncio.to_thread(pipe.recv)

    LateBucket.real = real
    logging.disable(logging.ERROR)  # workers complain as they close, and a task's error reaches the client
    with s3.serving(LateBucket) as endpoint, dask.config.set(QUIET):
        os.environ |= s3.environment(endpoint)
        pipe.send(endpoint)
        while message := pipe.recv():
            LateBucket.present.clear()
            asyncio.run(serve(*message))
            pipe.send("closed")


def spawn(target, *arguments):
    """The pipe to a new process."""
    ours, theirs = (context := multiprocessing.get_context("spawn")).Pipe()
    context.Process(target=target, args=(*arguments, theirs), daemon=True).start()
    return ours


def ask(pipe, message):
    pipe.send(message)
    return pipe.recv()


def records(client):
    """The requests, the objects written and the bundles since the last call."""
    [found] = client.run(take_records, workers=[min(client.nthreads())]).values()
    return found


def request_seconds():
    """The CPU time of a request, half of them writes."""
    folder, names = Folder(OUTPUT) / "timed", [str(number) for number in range(200)]
    folder.write("first", b"")
    started = time.process_time()
    folder.write_all(dict.fromkeys(names, bytes(100_000)))
    folder.concurrently(folder.read, names)
    return (time.process_time() - started) / (2 * len(names))


class Published(Exception):
    pass


def replay(config, runner):
    """Returns when the run began and when it had published, by the machine's monotonic clock."""
    publish, add = Catalogue.publish, Dispatcher.add

    def publishing(catalogue, entry):
        publish(catalogue, entry)
        raise Published

    def adding(dispatcher, steps):
        if not runner.pace:
            runner.job.learn(steps)
        add(dispatcher, steps)

    with (
        mock.patch("cloudohc.pipeline.commands.Runner", return_value=runner),
        mock.patch.object(Catalogue, "publish", publishing),
        mock.patch.object(Dispatcher, "add", adding),
        suppress(Published),
    ):
        records(runner.client)
        started = time.monotonic()
        cloudohc.run(config, runner.client, synthetic=True)
    return started, time.monotonic()


def show(runner, workers, started, ended):
    (requests, _, spans), seconds = records(runner.client), ended - started
    for stage, busy in runner.busy.items():
        times = np.array([span[1:] for span in spans if span[0] == stage]) - started
        print(f"  {stage:<20}{times.min():6.1f} to {times.max():5.1f} s{busy:7.0f} core-s")
    busy, offered = runner.busy.total(), workers * seconds
    print(
        f"{workers} workers (simulated): {seconds:.0f} s, {busy / offered:.1%} busy with {busy:.0f} core-s; "
        f"{(busy - runner.in_requests) / offered:.1%} if the CPU time of requests counts as idle.\n"
        f"{len(spans):,} bundles; {priced(requests + runner.requests)}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("workers", nargs="*", type=int, default=[16, 64, 256])
    options = parser.parse_args()
    job, acts = Job(folder := options.folder.resolve()), {}
    scheduler, machines = spawn(schedule), spawn(work, job.output)
    os.environ |= s3.environment(machines.recv())
    config = cloudohc.load_config(
        job.manifest["configuration"] | {"output": OUTPUT}, [f"source.table={folder / 'first.parquet'}"]
    )
    each = request_seconds()
    print(
        f"A request takes {1000 * each:.1f} ms of CPU time, and {1000 * DELAY:.0f} ms to be answered.",
        flush=True,
    )
    for workers in (4, *options.workers):
        ask(machines, (address := ask(scheduler, "start"), workers))
        with Client(address, set_as_default=False) as client:
            times = replay(config, runner := Replay(client, job, acts, each))
            if runner.pace:
                show(runner, workers, *times)
            else:
                print(f"Preparing took {times[1] - times[0]:.0f} s.", flush=True)
        ask(machines, "stop")
        scheduler.send("stop")
    for pipe in (scheduler, machines):
        pipe.send(None)


if __name__ == "__main__":
    from benchmarks.cluster import main as imported  # so that `asleep` is pickled by its name

    imported()
