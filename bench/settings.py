"""What all benchmarks share: how long they run, how they take turns, and how they print."""

import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Labels = TypeVar("Labels", bound=Sequence[str])


@dataclass(frozen=True)
class Settings:
    rounds: int
    seconds: float
    chart: Path
    case: str

    def alternate(self, contenders: Mapping[str, Callable[[], T]]) -> dict[str, list[T]]:
        """Each round runs every contender once, so that a machine whose speed drifts treats all alike."""
        runs: dict[str, list[T]] = {name: [] for name in contenders}
        for _ in range(self.rounds):
            for name, measure in contenders.items():
                runs[name].append(measure())
        return runs

    def table_of_cases(self, header: Sequence[str], cases: Mapping[Labels, Callable[[], list[str]]]) -> None:
        """Runs each case that --case chooses, once. Its row is its labels, and then the cells that it returns."""
        rows = [[*labels, *measure()] for labels, measure in cases.items() if re.search(self.case, " ".join(labels))]
        if rows:
            table(header, rows)
            print()


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    return sorted(one / other for one, other in zip(ours, theirs))


def ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The median of the rounds' ratios."""
    return f"{statistics.median(ratios(ours, theirs)):.2f}×"


def thousands(figures: Sequence[float]) -> str:
    return f"{statistics.median(figures) / 1000:,.0f}k"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints Markdown that also reads well in a terminal."""
    widths = [max(len(line[column]) for line in (header, *rows)) for column in range(len(header))]
    for line in (header, ["-" * width for width in widths], *rows):
        print("| " + " | ".join(text.ljust(width) for text, width in zip(line, widths)) + " |", flush=True)
