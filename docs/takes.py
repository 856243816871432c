"""Write the table of what each method takes into limits.md, from the cells that the tests try."""

import re
import sys
from collections import defaultdict
from pathlib import Path

HERE = Path(__file__).parent
BEGIN, END = "<!-- begin: written by docs/takes.py -->", "<!-- end: written by docs/takes.py -->"
METHODS = {
    "One system": ("trajectory", "general"),
    "Network": ("network", "joint"),
    "Hidden nodes": ("hidden",),
    "`GradientFlow`": ("flow",),
    "`Tracker`": ("tracker",),
}
WORDS = {"T": "yes", "R": "refused", "W": "warns", "-": "–"}


def table(cells):
    """From marks by (argument, setting). Arguments that fare alike share a row."""
    rows = defaultdict(lambda: defaultdict(list))
    for name in dict.fromkeys(name for name, _ in cells):
        marks = (max(cells[name, setting] for setting in own) for own in METHODS.values())
        argument, _, kind = name.partition(":")
        rows[tuple(marks)][argument] += [kind.replace("_", " ")] if kind else []
    lines = [f"| Arguments | {' | '.join(METHODS)} |", "|---" * (1 + len(METHODS)) + "|"]
    for marks, arguments in rows.items():
        names = (
            f"`{k}`" + f" ({', '.join(kinds)})" * bool(kinds) for k, kinds in arguments.items()
        )
        lines.append(f"| {', '.join(names)} | {' | '.join(WORDS[mark] for mark in marks)} |")
    return "\n\n".join([BEGIN, "\n".join(lines), END])


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent / "tests"))
    from test_routes import CELLS

    page = HERE / "limits.md"
    text = re.sub(f"{BEGIN}.*{END}", table(CELLS), page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
