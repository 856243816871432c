"""Run a notebook on the reader's own values, and pass on what it prints."""

import shlex
import sys
from pathlib import Path

import papermill

from companion import parameters
from companion.run import execute


def main(notebook: Path, assignments: str) -> None:
    """``assignments`` holds shell-quoted NAME=VALUE words. Paths start at the current directory."""
    text = [name for name, value in parameters.defaults(notebook).items() if isinstance(value, str)]
    try:
        given = parameters.parse(shlex.split(assignments), verbatim=text)
        overrides = parameters.select([notebook], given)[notebook]
        print(f"Running {notebook}. A first fit has to compile.", flush=True)
        result = execute(notebook, overrides, None, Path.cwd())
    except ValueError as error:
        sys.exit(f"error: {error}")
    except papermill.PapermillExecutionError as error:
        explained = error.ename in ("ValueError", "TypeError", "FileNotFoundError")
        sys.exit(f"error: {error.evalue if explained else error}")
    for cell in result.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stdout":
                print(output.text, end="")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
