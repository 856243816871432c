"""Run notebooks with papermill, and collect each one's figure and scores."""

import argparse
import base64
import json
import os
import shlex
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jupytext
import nbformat
import papermill
from nbformat import NotebookNode
from traitlets.config import Config

from companion import claims, parameters


def execute(
    notebook: Path, overrides: dict[str, Any], record: Path | None, directory: Path
) -> NotebookNode:
    """Run the notebook in ``directory``, keeping it with its outputs at ``record``."""
    return papermill.execute_notebook(
        jupytext.read(notebook),
        record,
        overrides,
        kernel_name="python3",
        language="python",
        cwd=directory,
        progress_bar=False,
        config=Config({"KernelManager": {"transport_encryption": "auto"}}),
    )


def run(notebook: Path, overrides: dict[str, Any], figures: Path, executed: Path) -> None:
    """Write NAME.png and scores/NAME.json under ``figures``, and NAME.ipynb under ``executed``."""
    name = notebook.stem
    executed.mkdir(parents=True, exist_ok=True)
    # The final name tells make that the figure is fresh, so only a complete run may have it.
    unfinished = executed / f"{name}.unfinished.ipynb"
    result = execute(notebook, overrides, unfinished, notebook.parent)
    figure = _marked(result, "caption", "show_figure")
    scores = {
        "title": result.cells[0].source.splitlines()[0].lstrip("# "),
        "caption": figure.metadata["caption"],
        "overrides": overrides,
        **_marked(result, "claims", "show_claims").metadata,
    }
    (figures / "scores").mkdir(parents=True, exist_ok=True)
    (figures / f"{name}.png").write_bytes(base64.b64decode(figure.data["image/png"]))
    # A parallel job may be reading the scores for the gallery: it must not see half a file.
    draft = figures / "scores" / f"{name}.draft"
    draft.write_text(json.dumps(scores, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    draft.replace(draft.with_suffix(".json"))
    unfinished.replace(executed / f"{name}.ipynb")
    for claim in claims.rows(scores["claims"]):
        print(f"{name}: {claim['verdict']}: {claim['paper']}")


def run_guide(notebook: Path, overrides: dict[str, Any], executed: Path) -> None:
    """Write only NAME.ipynb. The files that a guide makes along the way are thrown away."""
    with TemporaryDirectory() as directory:
        result = execute(notebook, overrides, None, Path(directory))
        for output in (output for cell in result.cells for output in cell.get("outputs", [])):
            if "text" in output:  # that folder means nothing to a reader
                output.text = output.text.replace(f"{Path(directory).resolve()}{os.sep}", "")
    executed.mkdir(parents=True, exist_ok=True)
    nbformat.write(result, executed / f"{notebook.stem}.ipynb")


def _marked(notebook: NotebookNode, key: str, call: str) -> NotebookNode:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    marked = [output for output in outputs if key in output.get("metadata", {})]
    if len(marked) != 1:
        raise ValueError(f"a notebook must call {call} once; this one did {len(marked)} times")
    return marked[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument(
        "--set-all", action="extend", dest="set", type=shlex.split, metavar="'NAME=VALUE' ..."
    )
    parser.add_argument("--figures", type=Path, help="left out for guides, which make none")
    parser.add_argument("--executed", required=True, type=Path)
    arguments = parser.parse_args()
    try:
        selected = parameters.select(arguments.notebooks, parameters.parse(arguments.set))
        for notebook, overrides in selected.items():
            if arguments.figures:
                run(notebook, overrides, arguments.figures, arguments.executed)
            else:
                run_guide(notebook, overrides, arguments.executed)
    except (ValueError, papermill.PapermillExecutionError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
