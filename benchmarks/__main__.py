import argparse
import os
import platform
from importlib.metadata import version

from benchmarks import algorithms, application, chart, headline, interface, memory, patterns, planner, rates, store
from benchmarks.timing import Report

PARTS = {
    **headline.PARTS,
    **store.PARTS,
    **application.PARTS,
    **patterns.PARTS,
    **algorithms.PARTS,
    **planner.PARTS,
    **rates.PARTS,
    **interface.PARTS,
    **memory.PARTS,
}
PACKAGES = ("duckdb", "numba", "suitesparse-graphblas", "scipy", "networkit", "igraph", "ursa-graph", "ladybug")


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description="Prints Markdown tables.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all by default: {', '.join(PARTS)}")
    parser.add_argument("--chart", metavar="FILE", help="also draw the speed-ups over the peers")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    print(f"{os.cpu_count()} cores, {platform.machine()}; {', '.join(f'{p} {version(p)}' for p in PACKAGES)}")
    report = Report()
    for name in options.parts or PARTS:
        PARTS[name](report)
    if options.chart:
        chart.draw(report.speedups, options.chart)


main()
