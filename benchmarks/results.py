"""Summaries of the saved records. A quantity that was not measured is NaN."""

from typing import Any, NamedTuple

import numpy as np

from .measure import Record
from .sections import Sizes


class Row(NamedTuple):
    record: Record

    @property
    def runs(self) -> list[dict[str, Any]]:
        return self.record.get("runs", [])

    def get(self, name: str) -> float:
        return self.record.get(name, np.nan)

    def mean(self, name: str) -> float:
        return float(np.mean([run.get(name, np.nan) for run in self.runs] or np.nan))

    def of(self, label: str) -> "Row":
        return Row(self.record | {"runs": [run for run in self.runs if run["label"] == label]})

    def shared_with(self, other: "Row") -> "Row":
        """Slow peers run only the first cases."""
        return Row(self.record | {"runs": self.runs[: len(other.runs)]})

    @property
    def successes(self) -> int:
        return sum(run["success"] for run in self.runs)

    @property
    def error(self) -> float:
        """The median, in which a run without an answer counts as infinitely wrong."""
        errors = [np.inf if run["error"] is None else run["error"] for run in self.runs]
        return float(np.median(errors)) if errors else np.nan

    @property
    def warm(self) -> float:
        seconds = [run["seconds"] for run in self.runs if "seconds" in run]
        return float(np.median(seconds)) if seconds else np.nan


class Results(NamedTuple):
    saved: dict[str, dict[str, dict[str, Record]]]
    sizes: Sizes

    def row(self, section: str, method: str, name: str = "") -> Row:
        return Row(self.saved.get(section, {}).get(method, {}).get(name, {}))

    def methods(self, section: str) -> dict[str, Row]:
        return {method: self.row(section, method) for method in self.saved.get(section, {})}

    def curves(self, section: str) -> dict[str, dict[int, Row]]:
        return {
            method: {size: Row(rows[str(size)]) for size in sorted(map(int, rows))}
            for method, rows in self.saved.get(section, {}).items()
        }


def number(value: float, unit: str = "") -> str:
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "no answer"
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + unit


def duration(seconds: float) -> str:
    return number(1000 * seconds, " ms") if seconds < 1 else number(seconds, " s")
