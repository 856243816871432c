"""Write a directory's README.md from the figures and scores in it."""

import json
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from companion import MEASURED
from companion.claims import CHANGED, MET, MISSED, NOT_REPRODUCED, REPRODUCED, rows, table

Scores = dict[str, Any]

HOLDS, NEEDS, FAILS = "● **holds**", "◐ needs a change", "○ *does not hold*"
VERDICTS = {REPRODUCED: HOLDS, CHANGED: NEEDS, NOT_REPRODUCED: FAILS}
HEADING = (
    "# Gallery\n\n<!-- Written by make from scores/*.json. To change it, edit the notebooks. -->"
)
DETAILS = """\
## The paper's figures

The figures of Yan, Gui, Xu and Lan, New J. Phys. 25, 083011 (2023), recomputed. Each notebook
tests the paper's claims on its own numbers, first with the method *as printed* and then with the
changes explained in [the departures]({root}/docs/departures.md). Where the *default fit*,
`recon.fit(model, data)`, takes the same test, it has a row of its own and no say in the verdict."""
RECORDINGS = """\
## Real recordings

The default fit, with no settings, on public measurements. Each notebook holds it to a bar drawn
from published values or from a withheld recording."""


def lead(scores: Scores) -> dict[str, Any]:
    """The figure's main claim."""
    return scores["claims"][scores["lead"]]


def line(name: str, scores: Scores, *verdicts: str) -> str:
    """A table's row: the thumbnail, the figure's number, its claim in a few words, and verdicts."""
    number = scores["title"].split(":")[0]
    cells = [
        f'<img src="{name}.png" alt="{number}" height="22">',
        f'<a href="#{name}">{number}</a>',
        scores["gist"],
        *verdicts,
    ]
    return f"| {' | '.join(cells)} |"


def overview(figures: dict[str, Scores]) -> str:
    """The first screen: a line per figure, with the verdict on its main claim."""
    counts = Counter(lead(scores)["verdict"] for scores in figures.values())
    lines = [
        f"Of the main claims, **{counts[REPRODUCED]}** hold as printed, **{counts[CHANGED]}** need "
        f"a change, and **{counts[NOT_REPRODUCED]}** do not hold.\n",
        "| | Figure | The paper's claim | By the paper's scheme | By recon's default fit |",
        "| :-: | --- | --- | --- | --- |",
    ]
    for name, scores in figures.items():
        verdict, default = lead(scores)["verdict"], lead(scores).get("default", {})
        by_default = {MET: HOLDS, MISSED: FAILS}.get(default.get("verdict"), "")
        lines.append(line(name, scores, VERDICTS.get(verdict, verdict), by_default))
    return "\n".join(lines)


def details(name: str, scores: Scores, root: str) -> str:
    """A figure with its caption and all its claims, folded away."""
    overrides = "".join(f' {key}="{value!r}"' for key, value in scores["overrides"].items())
    counts = Counter(claim["verdict"] for claim in rows(scores["claims"]))
    tally = ", ".join(
        f"{counts[verdict]} {words}"
        for verdict, words in [
            (REPRODUCED, "as printed"),
            (CHANGED, "with a change"),
            (NOT_REPRODUCED, "not reproduced"),
            (MET, "met by the default fit"),
            (MISSED, "missed by the default fit"),
        ]
        if counts[verdict]
    )
    parts = [
        f'<a name="{name}"></a>',
        f"<details>\n<summary><b>{scores['title']}</b> ({tally})</summary>",
        f"[Notebook]({root}/notebooks/{name}.py) · `make {name}{overrides}`",
        f"![{scores['title']}]({name}.png)",
        scores["caption"],
        table(scores["claims"]),
        "</details>",
    ]
    return "\n\n".join(parts)


def place(path: Path) -> tuple[int, str]:
    """The paper's order: its main text, its supplement, and then what goes beyond it."""
    name = path.stem.replace("table1", "fig04_table1")  # the table follows Fig. 4
    return name.startswith("figS") + 2 * (not name.startswith("fig")), name


def write_gallery(figures: Path) -> None:
    root = Path(os.path.relpath(Path(__file__).parents[2], figures)).as_posix()
    paths = sorted(figures.glob("scores/*.json"), key=place)
    found = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    measured = {name: scores for name, scores in found.items() if name.startswith(MEASURED)}
    paper = {name: scores for name, scores in found.items() if name not in measured}
    parts = [HEADING, overview(paper)] if paper else [HEADING]
    for introduction, group in ((DETAILS, paper), (RECORDINGS, measured)):
        if group:
            parts.append(introduction.format(root=root))
            parts += [details(name, scores, root) for name, scores in group.items()]
    (figures / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_gallery(Path(sys.argv[1]))
