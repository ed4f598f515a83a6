"""The clock, and the tables that its readings go into."""

import gc
import statistics
import time


def once(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _turn(work):
    """Runs in a row, since the first finds the caches filled and the cores held by whoever went before."""
    gc.collect()
    times = [once(work)[0]]
    while len(times) < 3 and times[-1] < 1.5:
        times.append(once(work)[0])
    return times


def race(contestants, rounds=5, check=None, budget=20):
    """The median time of each, after one run that is not timed. They take turns, so that noise falls on all alike.

    `check` gets each one's first result. One that is over ten times slower than the best is not run again.
    """
    times = {name: [] for name in contestants}
    for name, work in contestants.items():
        result = work()
        if check:
            check(name, result)
        del result
    started, medians = time.perf_counter(), {}
    for _ in range(rounds):
        for name, work in contestants.items():
            if medians.get(name, 0) <= 10 * min(medians.values(), default=0):
                times[name] += _turn(work)
                medians[name] = statistics.median(times[name])
        if time.perf_counter() - started > budget:
            break
    return medians


def shown(seconds):
    return f"{seconds * 1e3:,.{0 if seconds >= 0.1 else 1 if seconds >= 0.005 else 2}f} ms"


class Report:
    def __init__(self):
        self.speedups = []
        self._header = None

    def row(self, **cells):
        if list(cells) != self._header:
            self._header = list(cells)
            print(f"\n| {' | '.join(name.replace('_', ' ') for name in cells)} |\n|{'---|' * len(cells)}")
        print(f"| {' | '.join(map(str, cells.values()))} |", flush=True)

    def against_peers(self, job, times, goal, **more):
        ours = times["gbstore"]
        peers = sorted((seconds, name) for name, seconds in times.items() if name != "gbstore")
        speedup = peers[0][0] / ours
        self.speedups.append((job, speedup, peers[0][1]))
        listed = ", ".join(f"{name} {shown(seconds)}" for seconds, name in peers)
        aim = "none" if goal is None else f"{goal}{'' if speedup >= goal else ' (missed)'}"
        self.row(job=job, gbstore=shown(ours), peers=listed, speedup=f"{speedup:.2f}", goal=aim, **more)

    def bounded(self, measure, figures, value, limit, unit=""):
        missed = "" if value <= limit else " (missed)"
        self.row(measure=measure, figures=figures, result=f"{value:.2f}{unit}", at_most=f"{limit}{unit}{missed}")
