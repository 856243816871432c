"""Copy the notebooks for nbval, with small settings and a last cell that checks their numbers."""

import sys
import tomllib
from pathlib import Path

import jupytext
import nbformat
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

from companion import GUIDES, MEASURED, STUDY, parameters


def shrink(notebooks: Path, settings: Path, destination: Path) -> None:
    """``settings`` is a folder of TOML files, which hold a table per notebook.

    Its ``parameters`` are small, and its ``check`` tests the numbers: nbval does not see images.
    A guide then runs its cells again from the last to the first, as a reader may.
    Notebooks on recordings are left to tests/test_measured.py, which can skip them.
    """
    files = sorted(settings.glob("*.toml"))
    tests = tomllib.loads("\n".join(file.read_text(encoding="utf-8") for file in files))
    paths = {path.stem: path for path in notebooks.glob("*.py") if not path.match(f"{MEASURED}*")}
    paths.pop(STUDY, None)
    if unmatched := sorted(paths.keys() ^ tests.keys()):
        raise ValueError(f"{settings} needs one table per notebook; no match for {unmatched}")
    destination.mkdir(parents=True, exist_ok=True)
    for name, path in paths.items():
        overrides = parameters.select([path], tests[name]["parameters"])[path]
        notebook = parameterize_notebook(
            load_notebook_node(jupytext.read(path)), overrides, kernel_name="python3"
        )
        code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
        again = reversed(code) if name in GUIDES else []
        notebook.cells.extend(map(nbformat.v4.new_code_cell, [tests[name]["check"], *again]))
        nbformat.write(notebook, destination / f"{name}.ipynb")


if __name__ == "__main__":
    shrink(*map(Path, sys.argv[1:]))
