"""What every format is brought to: named columns that remember their rows in the file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...util import checks
from ...util.checks import Array

Row = tuple[int, list[str]]  # the number in the file, and the cells
SUMMARY = re.compile(r"(?i)\b(((sub)?total|sum|mean|average)s?|avg|median|st?d(ev)?|sem)\b(?!-?\d)")


@dataclass
class Options:
    """The keywords of `read`, and the record of what it decided."""

    time: str | int | None
    dt: float | None
    time_unit: str | None
    names: Sequence[str] | None
    variable: str | None
    nodes: bool
    sheet: str | int | None
    decimal: str | None
    dayfirst: bool | None
    encoding: str | None
    header: int | None
    run: str | list[str] | bool | None
    missing: list[str | float]
    transpose: bool | None
    decided: dict[str, str | int] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def codes(self) -> list[float]:
        """The numbers that stand for no value."""
        return [code for code in self.missing if not isinstance(code, str)]

    def record(self) -> dict[str, str | int]:
        """As the attributes of the result."""
        lists = {"ignored": (", ", self.ignored), "notes": (" ", self.notes)}
        return self.decided | {k: j.join(dict.fromkeys(v)) for k, (j, v) in lists.items() if v}


@dataclass(eq=False)
class Column:
    """Cells as text, or as numbers or dates where the format has them."""

    title: str  # as the file spells it
    cells: Array
    rows: Array  # counted from 1, as an editor does
    unit: str = ""
    wraps: bool = False  # whether it is a clock that starts again at noon or midnight
    name: str = field(init=False)

    def __post_init__(self) -> None:
        self.name, unit = split_unit(self.title)
        self.unit = self.unit or unit

    def retitled(self, title: str) -> "Column":
        return Column(title, self.cells, self.rows, self.unit)

    def error(self, k: int, problem: str) -> ValueError:
        return ValueError(f"row {self.rows[k]}, column {self.title!r}: {problem}.")

    def refuse(self, bad: Array | list[bool], problem: str) -> None:
        for k in np.flatnonzero(bad)[:1]:
            raise self.error(k, f"{self.shown(k)} {problem}")

    def shown(self, k: int) -> str:
        return f"{str(self.cells[k]).strip()!r:.60}"


def filled(cells: list[str]) -> int:
    """The length without trailing empty cells."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1].strip()), 0)


def is_count(cells: Sequence[str] | Array, starts: Sequence[int] = (0, 1)) -> bool:
    return any(all(str(c).strip() == str(k) for k, c in enumerate(cells, s)) for s in starts)


def split_unit(title: str) -> tuple[str, str]:
    """'x [mV]' as ('x', 'mV'). In 'x[2]' the brackets hold a node, and in 'x(t)' nothing."""
    title = " ".join(title.translate(str.maketrans("（）［］", "()[]")).split())
    if match := re.fullmatch(r"(\w+)[(\[]([0-9]+)[)\]]", title):
        return f"{match[1]}_{match[2]}", ""
    if match := re.fullmatch(r"([^(\[]+)(?:\((.*)\)|\[(.*)\])", title):
        unit = (match[2] or match[3] or "").strip()
        return match[1].strip(), "" if unit == "t" else unit
    return title, ""


def named(columns: list[Column], names: Sequence[str]) -> list[Column]:
    """The columns under the user's names."""
    if len(names) != len(columns):
        raise ValueError(f"`names` has {len(names)} names, but there are {len(columns)} columns.")
    return [c.retitled(name) for name, c in zip(names, columns, strict=True)]


def check_gaps(rows: Array, doubtful: Callable[[int], bool]) -> None:
    """With `dt`, to skip an empty row that is a missing sample would shift all later times."""
    gaps = np.flatnonzero(np.diff(rows) > 1)
    if len(gaps) == len(rows) - 1 > 1:  # double spacing
        return
    for row in (row for k in gaps for row in range(rows[k] + 1, rows[k + 1]) if doubtful(row)):
        raise ValueError(
            f"row {row} is empty in every column, which with `dt` may or may not be a missing "
            "sample; write NaN in it, or delete it."
        )


def called(columns: list[Column], name: str) -> list[Column]:
    """Those of this title or name; or failing that, of it in another case."""
    found = [c for c in columns if name.strip() in (c.title, c.name)]
    return found or [c for c in columns if name.lower() in (c.title.lower(), c.name.lower())]


def joined(columns: list[Column], between: str = " ", unit: str = "") -> Column:
    rows = zip(*(column.cells for column in columns), strict=True)
    cells = np.array([between.join(str(cell).strip() for cell in row) for row in rows], object)
    return Column(" + ".join(c.title for c in columns), cells, columns[0].rows, unit)


def titles(columns: Sequence[Column]) -> str:
    return checks.listing(column.title for column in columns)
