"""A simulated nation from files to report: time, memory, scaling, and an estimate for 100 workers.

    python benchmarks/national.py --folder DIR                                  # the paper's extent
    python benchmarks/national.py --folder DIR --plots 4340 43396               # ten times the input
    python benchmarks/national.py --folder DIR --plots 4340 --workers 1 2       # twice the workers

The inputs are kept in DIR. Making them is not timed, and nor is a small first run that compiles the kernels.
"""

import argparse
import heapq
import shutil
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import psutil
from distributed import SchedulerPlugin
from simulated_nation import STATES, write_nation

import sylvacast
from sylvacast.pipeline.cluster import Cluster


@dataclass
class Task:
    name: str
    work: str
    needs: set
    submitted: float
    start: float = 0.0
    stop: float = 0.0


class Timer(SchedulerPlugin):
    """Notes each task's times, and what it had to wait for."""

    def __init__(self, scheduler):
        self.scheduler, self.tasks = scheduler, {}

    def transition(self, key, start, finish, *_, startstops=(), **__):
        if finish == "waiting" and key not in self.tasks:
            is_ours = isinstance(key, tuple) and isinstance(key[1], str)
            name, work = key[:2] if is_ours else ("write_inputs", "inputs")
            needs = {each.key for each in self.scheduler.tasks[key].dependencies}
            self.tasks[key] = Task(name.strip("_"), work, needs, time.time())
        for times in startstops:
            if times["action"] == "compute":
                self.tasks[key].start, self.tasks[key].stop = times["start"], times["stop"]

    def finished(self):
        """The tasks, in an order that can be run. Each also needs those that the client awaited for it."""
        tasks = {key: task for key, task in self.tasks.items() if task.stop}
        for task in tasks.values():
            task.needs = task.needs & tasks.keys() | {
                key
                for key, other in tasks.items()
                if other.stop < task.submitted
                and (other.work in (task.work, "inputs") or task.work.startswith("projection"))
            }
        return dict(sorted(tasks.items(), key=lambda item: item[1].start))


def replay(tasks, workers):
    """How long the tasks would take, each given to the first free worker; and the line that ends last."""
    free, ends, waited_for = [0.0] * workers, {}, {}
    waiting = {key: len(task.needs) for key, task in tasks.items()}
    followers = {key: [other for other, task in tasks.items() if key in task.needs] for key in tasks}
    place = {key: number for number, key in enumerate(tasks)}
    ready = [(0.0, place[key], key) for key, count in waiting.items() if not count]
    while ready:
        since, _, key = heapq.heappop(ready)
        ends[key] = max(since, free[0]) + tasks[key].stop - tasks[key].start
        heapq.heapreplace(free, ends[key])
        for follower in followers[key]:
            waiting[follower] -= 1
            if not waiting[follower]:
                waited_for[follower] = max(tasks[follower].needs, key=ends.get)
                heapq.heappush(ready, (ends[waited_for[follower]], place[follower], follower))
    key, line = max(ends, key=ends.get), Counter()
    while key:
        line[tasks[key].name] += ends[key] - ends.get(waited_for.get(key), 0.0)
        key = waited_for.get(key)
    return max(ends.values()), line


def busy_seconds(tasks):
    """The time in which any task was running."""
    total = reached = 0.0
    for task in tasks.values():
        total += max(task.stop - max(task.start, reached), 0.0)
        reached = max(reached, task.stop)
    return total


def watch(peaks, cpu, done):
    client = psutil.Process()
    while not done.wait(0.2):
        for process in [client, *client.children(recursive=True)]:
            role = "client" if process == client else "worker"
            try:
                peaks[role] = max(peaks[role], process.memory_info().rss / 1e9)
                cpu[process.pid] = sum(process.cpu_times()[:2])
            except psutil.Error:
                continue


def listed(seconds):
    return ", ".join(f"{name} {value:.0f}" for name, value in seconds.most_common() if value >= 0.5)


def measure(pipeline, workers):
    shutil.rmtree(out := pipeline.with_name("out"), ignore_errors=True)
    peaks, cpu, done = Counter(), Counter(), threading.Event()
    threading.Thread(target=watch, args=(peaks, cpu, done), daemon=True).start()
    began, spent = time.time(), time.process_time()
    with Cluster(workers, None, print) as cluster:
        scheduler = cluster.client.cluster.scheduler
        scheduler.add_plugin(timer := Timer(scheduler), name="timer")
        results = sylvacast.run(pipeline, out, scheduler=cluster.client, progress=False)
        wall = time.time() - began
        done.set()

    tasks, by_name = timer.finished(), Counter()
    for task in tasks.values():
        by_name[task.name] += task.stop - task.start
    alone = wall - busy_seconds(tasks)
    fits = dict(Counter(results.tables["fits"]["status"]))
    print(
        f"{pipeline.parent.name}, {results.inputs['fia/trees'].sizes['record']:,} records, {workers} workers"
    )
    print(f"  wall {wall:.0f} s, CPU {cpu.total() - spent:.0f} s, fits {fits}")
    print(f"  peak memory: a worker {peaks['worker']:.2f} GB, the client {peaks['client']:.2f} GB")
    print(f"  seconds in {len(tasks)} tasks: {listed(by_name)}; with no task running {alone:.0f}")
    for count in (workers, 100):
        span, line = replay(tasks, count)
        print(f"  replayed on {count} workers: {alone + span:.0f} s")
    print(f"  which is spent on: {listed(line + Counter({'the client alone': alone}))}", flush=True)
    return wall


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--plots", type=int, nargs="+", default=[43_396])
    parser.add_argument("--workers", type=int, nargs="+", default=[2])
    parser.add_argument("--species", type=int, default=20)
    parser.add_argument("--states", type=int, default=len(STATES), choices=range(1, len(STATES) + 1))
    parser.add_argument("--inputs-only", action="store_true", help="make the inputs, and stop")
    arguments = parser.parse_args()

    sizes = [(100, 1, 1), *((plots, arguments.species, arguments.states) for plots in arguments.plots)]
    with ProcessPoolExecutor(1) as apart:  # so that simulating does not count in the client's memory
        small, *pipelines = (apart.submit(write_nation, arguments.folder, *size).result() for size in sizes)
    if arguments.inputs_only:
        return
    shutil.rmtree(small.with_name("out"), ignore_errors=True)
    sylvacast.run(small, small.with_name("out"), workers=1, progress=False)

    runs = list(zip(arguments.plots, pipelines, strict=True))
    walls = {(plots, count): measure(file, count) for plots, file in runs for count in arguments.workers}
    for count in arguments.workers:
        for few, many in pairwise(arguments.plots):
            ratio = walls[many, count] / walls[few, count]
            print(f"{many / few:.1f} times the plots took {ratio:.2f} times as long on {count} workers")
    for plots in arguments.plots:
        for few, many in pairwise(arguments.workers):
            ratio = walls[plots, few] / walls[plots, many]
            print(f"{many} workers were {ratio:.2f} times as fast as {few} on {plots} plots")


if __name__ == "__main__":
    main()
