"""The examples in the README and the manual run, their links hold, and the reference is whole."""

import inspect
import re
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)#([\w-]+)\)", PAGES[page]):
        text = (page.parent / (file or page.name)).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
        assert anchor in anchors + re.findall(r'<a name="(.*?)"', text), f"{file}#{anchor}"


def code_words(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", text))))


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("name", sorted({*recon.__all__, "plotting"}))
def test_the_reference_names_everything(name):
    assert name in code_words(REFERENCE.split("\n## ")[0])
    thing = getattr(recon, name)
    if isinstance(thing, str) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    heading = "The result" if thing is recon.Fit else name
    section = REFERENCE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    if inspect.ismodule(thing):
        members, expected = {member: getattr(thing, member) for member in thing.__all__}, set()
    else:
        members = {k: v for k, v in vars(thing).items() if not k.startswith("_")}
        expected = {name for name in arguments(thing) if not name.startswith("_")}
    assert expected | members.keys() <= code_words(section)
    for member, function in members.items():
        if inspect.isfunction(function):
            written = re.search(rf"`{member}\((.*?)\)`", section)[0]
            assert arguments(function) <= code_words(written), written
