"""Write a directory's README.md from the figures and scores in it."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

from companion.claims import CHANGED, NOT_REPRODUCED, REPRODUCED, table

INTRODUCTION = """\
# Gallery

<!-- Written by make from scores/*.json. To change it, edit the notebooks. -->

The figures of Yan, Gui, Xu and Lan, New J. Phys. 25, 083011 (2023), recomputed. Each notebook
tests the paper's claims on its own numbers, first with the method *as printed* and then with the
changes explained in [the departures]({root}/docs/departures.md).
"""


def write_gallery(figures: Path) -> None:
    root = Path(os.path.relpath(Path(__file__).parents[2], figures)).as_posix()
    verdicts = (REPRODUCED, CHANGED, NOT_REPRODUCED)
    summary = [f"| Claims | {' | '.join(verdicts)} |", "| --- | :-: | :-: | :-: |"]
    sections = []
    for path in sorted(figures.glob("scores/*.json")):
        name, scores = path.stem, json.loads(path.read_text(encoding="utf-8"))
        counts = Counter(claim["verdict"] for claim in scores["claims"])
        cells = " | ".join(str(counts[verdict]) for verdict in verdicts)
        summary.append(f"| [{scores['title']}](#{name}) | {cells} |")
        overrides = "".join(f' {key}="{value!r}"' for key, value in scores["overrides"].items())
        sections += [
            f'<a name="{name}"></a>',
            f"## {scores['title']}",
            f"[Notebook]({root}/notebooks/{name}.py) · `make {name}{overrides}`",
            f"![{scores['title']}]({name}.png)",
            scores["caption"],
            table(scores["claims"]),
        ]
    parts = [INTRODUCTION.format(root=root).rstrip(), "\n".join(summary), *sections]
    (figures / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_gallery(Path(sys.argv[1]))
