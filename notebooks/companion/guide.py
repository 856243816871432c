"""`make your_data`: the steps of the notebook your_data, on the command line's values alone.

It does not run that notebook, whose cells are the reader's to edit.
"""

import inspect
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib

import recon
from companion import parameters
from recon.api import own_data


def options(function: Callable[..., Any]) -> dict[str, Any]:
    """Its optional arguments that text can give, with their defaults."""
    return {
        name: argument.default
        for name, argument in inspect.signature(function).parameters.items()
        if argument.default is not argument.empty and name not in ("method", "start", "progress")
    }


DEFAULTS = {"file": "", "folder": "", "rename": None, "equations": None}
DEFAULTS |= options(recon.read) | options(recon.Model) | options(recon.fit) | {"hidden_nodes": None}


def fit_file(given: dict[str, Any]) -> None:
    def arguments(function: Callable[..., Any]) -> dict[str, Any]:
        return {name: given[name] for name in options(function) if given[name] is not None}

    file, equations, given["parameters"] = own_data.or_example(
        given["file"], given["equations"], given["parameters"], given["folder"]
    )
    source = own_data.read(file, given["folder"], given["rename"], **arguments(recon.read))
    own_data.require_equations(equations, source.data)
    model = recon.Model(equations, **arguments(recon.Model))
    own_data.destinations(model, source)  # a refusal should come before the wait
    fit = recon.fit(model, source.data, **arguments(recon.fit))
    print(fit)
    own_data.report(fit, source.data)
    own_data.save(fit, source)


def main(assignments: str) -> None:
    """``assignments`` holds shell-quoted NAME=VALUE words. Paths start at the current directory."""
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", recon.ConvergenceWarning)  # the printed fit repeats it
    try:
        text = [name for name, value in DEFAULTS.items() if isinstance(value, str)]
        given = parameters.parse(shlex.split(assignments), verbatim=text)
        parameters.check(given, [DEFAULTS])
        fit_file(DEFAULTS | given)
    except (ValueError, TypeError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main(sys.argv[-1])  # a notebook's path may come first, as earlier releases took one
