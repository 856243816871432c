"""The examples in the README and the manual run, their links hold, and the reference is whole."""

import inspect
import re
import runpy
from pathlib import Path

import pytest
from docstrings import assert_documented
from test_routes import CELLS

import recon

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
EXAMPLES = [page for page, text in PAGES.items() if "```python" in text]
REFERENCE = PAGES[ROOT / "docs/reference.md"]


@pytest.mark.filterwarnings("error::recon.ConvergenceWarning")
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(block, names)
    assert names["fit"].converged


def test_the_manual_is_short():
    assert sum(len(text.split()) for text in PAGES.values()) < 17_000


def test_the_table_of_what_each_method_takes_is_current():
    table = runpy.run_path(ROOT / "docs/takes.py")["table"]
    assert table(CELLS) in PAGES[ROOT / "docs/limits.md"]


LINKING = [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "benchmarks/README.md"]


@pytest.mark.parametrize("page", LINKING, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_to_sections(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)#([\w-]+)\)", page.read_text("utf-8")):
        text = (page.parent / (file or page.name)).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert anchor in anchors + re.findall(r'<a name="(.*?)"', text), f"{file}#{anchor}"


def public_functions(thing):
    """A function; a class with its methods; or what a module exports."""
    if inspect.ismodule(thing):
        return [getattr(thing, name) for name in thing.__all__]
    methods = vars(thing).items() if inspect.isclass(thing) else []
    return [thing, *(v for k, v in methods if inspect.isfunction(v) and not k.startswith("_"))]


@pytest.mark.parametrize("name", sorted({*recon.__all__, "plotting"} - {"__version__"}))
def test_the_reference_describes_every_name_and_argument(name):
    assert f"`{name}`" in REFERENCE.split("\n## ")[0]
    assert re.search(rf"\.\. auto\w+:: recon\.{name}\b", REFERENCE)
    thing = getattr(recon, name)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    for function in public_functions(thing):
        arguments = {a for a in inspect.signature(function).parameters if not a.startswith("_")}
        assert arguments - {"self"} <= set(re.findall(r"\w+", function.__doc__)), function


MAIN = "Model Tracker compare discover fit load read simulate sweep"


@pytest.mark.filterwarnings("error::recon.ConvergenceWarning")
@pytest.mark.parametrize("name", MAIN.split())
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_documented(getattr(recon, name))
