"""The package's structure: layers that import only downward, and thresholds that have names."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import recon

ROOT = Path(recon.__file__).parent
LAYERS = ["util", "kernels", "model", "data", "problem", "inference", "paper", "methods", "api"]
FILES = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.glob("*/**/*.py"))}


def nodes(name, kind):
    tree = ast.parse(FILES[name].read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def test_the_top_holds_only_the_layers_and_a_few_files():
    assert {Path(name).parts[0] for name in FILES} == set(LAYERS)
    assert sum(path.is_file() for path in ROOT.iterdir()) <= 8


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_downward(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "version"}
    for name in (name for name in FILES if Path(name).parts[0] == layer):
        package = ".".join(["recon", *Path(name).parts[:-1]])
        imported = [alias.name for node in nodes(name, ast.Import) for alias in node.names]
        for node in nodes(name, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            imported += [f"{module}.{alias.name}" for alias in node.names]
        ours = {f"{module}.".split(".")[1] for module in imported if module.startswith("recon")}
        assert ours <= allowed, name


def test_no_decision_rests_on_an_unnamed_number():
    unnamed = [
        f"{name}:{number.lineno}"
        for name in FILES
        if Path(name).parts[0] in ("problem", "inference", "paper", "methods")
        for comparison in nodes(name, ast.Compare)
        for number in ast.walk(comparison)
        if isinstance(number, ast.Constant)
        and isinstance(number.value, int | float)
        and number.value not in (0, 1, 2)
    ]
    assert not unnamed
