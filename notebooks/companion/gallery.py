"""Write a directory's README.md from the figures and scores in it."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

from companion import MEASURED
from companion.claims import CHANGED, MET, MISSED, NOT_REPRODUCED, REPRODUCED, rows, table

INTRODUCTION = """\
# Gallery

<!-- Written by make from scores/*.json. To change it, edit the notebooks. -->

[The paper's figures](#the-papers-figures) come first, then [real recordings](#real-recordings).
"""
PAPER = """\
## The paper's figures

The figures of Yan, Gui, Xu and Lan, New J. Phys. 25, 083011 (2023), recomputed. Each notebook
tests the paper's claims on its own numbers, first with the method *as printed* and then with the
changes explained in [the departures]({root}/docs/departures.md). Where the *default fit*,
`recon.fit(model, data)`, takes the same test, it has a row of its own and no say in the verdict.
"""
RECORDINGS = """\
## Real recordings

The default fit, with no settings, on public measurements. Each notebook holds it to a bar drawn
from published values or from a withheld recording. `make measured` rebuilds this section.
"""


def section(introduction: str, paths: list[Path], verdicts: list[str], root: str) -> list[str]:
    """The paragraphs for some score files: a count of ``verdicts``, then each figure."""
    columns = ["Notebook", *verdicts, "bars met by the default fit"]
    summary = [f"| {' | '.join(columns)} |", "| --- |" + " :-: |" * (len(columns) - 1)]
    entries = []
    for path in paths:
        name, scores = path.stem, json.loads(path.read_text(encoding="utf-8"))
        counts = Counter(claim["verdict"] for claim in rows(scores["claims"]))
        bars = counts[MET] + counts[MISSED]
        cells = [str(counts[verdict]) for verdict in verdicts]
        cells.append(f"{counts[MET]} of {bars}" if bars else "")
        summary.append(f"| [{scores['title']}](#{name}) | {' | '.join(cells)} |")
        overrides = "".join(f' {key}="{value!r}"' for key, value in scores["overrides"].items())
        entries += [
            f'<a name="{name}"></a>',
            f"### {scores['title']}",
            f"[Notebook]({root}/notebooks/{name}.py) · `make {name}{overrides}`",
            f"![{scores['title']}]({name}.png)",
            scores["caption"],
            table(scores["claims"]),
        ]
    return [introduction.format(root=root).rstrip(), "\n".join(summary), *entries] if paths else []


def place(path: Path) -> tuple[int, str]:
    """The paper's order: its main text, its supplement, and then what goes beyond it."""
    name = path.stem.replace("table1", "fig04_table1")  # the table follows Fig. 4
    return name.startswith("figS") + 2 * (not name.startswith("fig")), name


def write_gallery(figures: Path) -> None:
    root = Path(os.path.relpath(Path(__file__).parents[2], figures)).as_posix()
    measured = sorted(figures.glob(f"scores/{MEASURED}*.json"))
    paper = sorted(set(figures.glob("scores/*.json")) - set(measured), key=place)
    parts = [
        INTRODUCTION.rstrip(),
        *section(PAPER, paper, [REPRODUCED, CHANGED, NOT_REPRODUCED], root),
        *section(RECORDINGS, measured, [], root),
    ]
    (figures / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_gallery(Path(sys.argv[1]))
