"""The monitor library beside std::mutex, glibc's priority-inheritance mutex, Abseil and moodycamel's queue."""

import json
from collections import defaultdict

from tests.rig.programs import BIN, run

from .settings import Settings, table

LIBRARIES = ["Mesa", "Hoare", "std", "glibc PI", "absl", "moodycamel"]


def main(settings: Settings) -> None:
    options = {
        "format": "json",
        "repetitions": max(settings.rounds, 2),
        "min_time": settings.seconds / 10,
        "enable_random_interleaving": "true",
    }
    output = run(BIN / "monitor-bench", *(f"--benchmark_{key}={value}" for key, value in options.items()), timeout=3600)
    times: dict[str, dict[str, float]] = defaultdict(dict)
    for result in sorted(json.loads(output.stdout)["benchmarks"], key=lambda one: int(one["family_index"])):
        if result.get("aggregate_name") == "median":
            operation, library = result["run_name"].split("/")[:2]
            times[operation][library] = result["real_time"]

    def cell(time: float | None) -> str:
        return "-" if time is None else f"{time:.1f}" if time < 100 else f"{time:,.0f}"

    table(["ns", *LIBRARIES], [[name, *(cell(row.get(one)) for one in LIBRARIES)] for name, row in times.items()])
    alone, contended = times["monitor call"], times["monitor call, two threads contending"]
    print(f"\nUncontended, a monitor call takes {alone['Mesa'] / alone['std']:.2f}× the time of std::mutex.")
    print(f"Contended, it is {contended['glibc PI'] / contended['Mesa']:.1f}× as fast as glibc's PI mutex.")
