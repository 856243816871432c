"""Check that the installed package is whole, and runs a source tree's README without Jupyter."""

import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import recon

EXTRA = "data/petab/"  # it needs the `petab` extra


def files(package: Path) -> set[Path]:
    paths = (path for path in package.rglob("*") if path.is_file())
    return {path.relative_to(package) for path in paths if "__pycache__" not in path.parts}


def check(source: Path) -> None:
    installed = Path(recon.__file__).parent
    assert installed.is_relative_to(sys.prefix), f"recon comes from {installed}"
    assert not any(map(find_spec, ["IPython", "jupyter_core"])), "Jupyter is installed"
    missing = (files(source / "recon") | {Path("py.typed")}) - files(installed)
    assert not missing, f"not installed: {sorted(map(str, missing))}"
    for path in sorted(files(installed)):
        if path.suffix == ".py" and not path.as_posix().startswith(EXTRA):
            import_module(
                ".".join(["recon", *path.with_suffix("").parts]).removesuffix(".__init__")
            )

    try:
        recon.read_petab("any.yaml")
    except ImportError as error:
        assert "[petab]" in str(error), error

    names: dict[str, Any] = {}
    readme = (source / "README.md").read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", readme, re.DOTALL):
        exec(block, names)
    fit = names["fit"]
    assert fit.converged and abs(fit.parameters["r"] - 28) < 0.5, fit
    # The libraries that write files load only now, so an undeclared one would show here.
    fit.save("fit.nc")
    assert recon.load("fit.nc").parameters.equals(fit.parameters)
    print(f"recon {recon.__version__} is whole, and runs the README")


if __name__ == "__main__":
    check(Path(sys.argv[1]))
