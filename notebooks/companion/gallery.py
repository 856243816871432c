"""Write a directory's README.md from the figures and scores in it."""

import json
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from companion import MEASURED, PAPER
from companion.claims import (
    CHANGED,
    MET,
    MISSED,
    NOT_REPRODUCED,
    NOT_TESTED,
    REPRODUCED,
    rows,
    table,
)

Scores = dict[str, Any]

HOLDS = "● **holds**"
NEEDS = "◐ needs a change"
FAILS = "○ *does not hold*"
UNTRIED = "– not tested"
VERDICTS = {REPRODUCED: HOLDS, CHANGED: NEEDS, NOT_REPRODUCED: FAILS}
VERDICTS |= {MET: HOLDS, MISSED: FAILS, NOT_TESTED: UNTRIED}
HEADING = (
    "# Gallery\n\n<!-- Written by make from scores/*.json. To change it, edit the notebooks. -->"
)
OVERVIEW = """\
The figures of Yan, Gui, Xu and Lan, *Reconstructing dynamics of complex systems from noisy time
series with hidden variables*, [New J. Phys. 25, 083011 (2023)](https://doi.org/10.1088/1367-2630/acd46d),
recomputed. The paper's *scheme* finds a system's parameters and unmeasured variables by letting
them flow down the gradient of a cost, the misfit to the data. Each figure's main claim is tested on
our own numbers.

- By **the paper's scheme**, of {claims} claims **{printed}** hold as printed, **{changed}** need a
  change, and **{failed}** do not hold.
- By **recon's default fit**, which maximises the likelihood and has no settings to choose,
  **{met}** hold of the {tried} that it was tested on. They include {rescued} that the scheme does
  not reach.

{HOLDS}: the test passes; for the scheme, with the paper's own equations and settings.<br>
{NEEDS}: it passes after [a stated change]({root}/docs/departures.md), such as learning at half
the printed rate.<br>
{FAILS}: it fails, with every change that we tried.<br>
{UNTRIED}: that method did not take this test, as where a claim is about the scheme's settings.

| Figure | The paper's claim | The paper's scheme | recon's default fit |
| :-: | --- | --- | --- |"""
OF_THE_PAPER = """\
## The paper's figures

Under each figure, a folded table has all of its claims, with what was measured. The default fit,
`recon.fit(model, data)`, has rows of its own there, and no say in the verdict on the scheme."""
BEYOND = """\
## Beyond the paper

These figures are not the paper's, and are not counted among its claims."""
RECORDINGS = """\
## Real recordings

The default fit, with no settings, on public measurements. Each notebook holds it to a bar drawn
from published values or from a withheld recording."""


def verdicts(scores: Scores) -> tuple[str, str]:
    """On the figure's main claim: by the paper's scheme, and by the default fit."""
    claim = scores["claims"][scores["lead"]]
    return claim["verdict"], claim.get("default", {}).get("verdict", NOT_TESTED)


def overview(figures: dict[str, Scores], root: str) -> str:
    """The first screen: the totals, a key, and a line per figure."""
    both = Counter(map(verdicts, figures.values()))
    scheme, default = map(Counter, zip(*both.elements(), strict=True))
    lines = [
        OVERVIEW.format(
            claims=len(figures) - scheme[NOT_TESTED],
            printed=scheme[REPRODUCED],
            changed=scheme[CHANGED],
            failed=scheme[NOT_REPRODUCED],
            met=default[MET],
            tried=default[MET] + default[MISSED],
            rescued=both[NOT_REPRODUCED, MET],
            root=root,
            HOLDS=HOLDS,
            NEEDS=NEEDS,
            FAILS=FAILS,
            UNTRIED=UNTRIED,
        )
    ]
    for name, scores in figures.items():
        number = scores["title"].split(":")[0]
        thumbnail = f'<img src="{name}.png" alt="{number}" width="150">'
        cells = [f'<a href="#{name}">{thumbnail}<br>{number}</a>', scores["gist"]]
        cells += [VERDICTS[verdict] for verdict in verdicts(scores)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def section(name: str, scores: Scores, root: str) -> str:
    """A figure with its caption, and all its claims folded away."""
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
            (NOT_TESTED, "not tested"),
        ]
        if counts[verdict]
    )
    parts = [
        f'<a id="{name}"></a>',
        f"### {scores['title']}",
        f"![{scores['title']}]({name}.png)",
        scores["caption"],
    ]
    if name in PAPER:
        scheme, default = (VERDICTS[verdict] for verdict in verdicts(scores))
        parts.append(
            f"*{scores['gist']}.* The paper's scheme: {scheme}. The default fit: {default}."
        )
    parts += [
        f"<details>\n<summary>All tests: {tally}</summary>",
        table(scores["claims"]),
        "</details>",
        f"[Notebook]({root}/notebooks/{name}.py) · `make {name}{overrides}`",
    ]
    return "\n\n".join(parts)


def write_gallery(figures: Path) -> None:
    root = Path(os.path.relpath(Path(__file__).parents[2], figures)).as_posix()
    paths = sorted(figures.glob("scores/*.json"))
    found = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    paper = {name: found[name] for name in PAPER if name in found}
    measured = {name: scores for name, scores in found.items() if name.startswith(MEASURED)}
    others = {name: scores for name, scores in found.items() if name not in paper | measured}
    parts = [HEADING, overview(paper, root)] if paper else [HEADING]
    for introduction, group in ((OF_THE_PAPER, paper), (BEYOND, others), (RECORDINGS, measured)):
        if group:
            parts.append(introduction)
            parts += [section(name, scores, root) for name, scores in group.items()]
    (figures / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_gallery(Path(sys.argv[1]))
