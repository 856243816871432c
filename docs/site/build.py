"""Build the site: python build.py EXECUTED_NOTEBOOKS SITE. A warning or a broken link fails it.

The pages are copied with their layout in the repository, so the links between them hold in both.
"""

import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit

import jupytext
import nbformat
from bs4 import BeautifulSoup
from sphinx.cmd.build import build_main

from companion import GUIDES, MEASURED
from companion.gallery import place

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
NOT_RUN = "```{warning}\nThis notebook was not run for this copy of the site.\n```"


def relink(text: str, folder: str) -> str:
    """Point links at the executed notebooks, and at the README under its name here."""
    text = re.sub(r"(\]\([\w./]+)\.py([)#])", r"\1.ipynb\2", text)
    up = "../" if folder else ""
    return text.replace(f"]({up}README.md", f"]({up}index.md")


def notebook_page(source: Path, executed: Path) -> nbformat.NotebookNode:
    record = executed / f"{source.stem}.ipynb"
    notebook = nbformat.read(record, 4) if record.exists() else jupytext.read(source)
    if not record.exists():
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(NOT_RUN))
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = relink(cell.source, "notebooks")
        elif "widget" in cell.metadata.get("tags", []):
            cell.outputs = []  # a slider needs a kernel; a still picture stands before it
    return notebook


def contents(notebooks: list[str], readme: str) -> str:
    """The sidebar. The manual keeps the order of the README's table."""
    manual = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", readme, re.MULTILINE)
    measured = [name for name in notebooks if name.startswith(MEASURED)]
    paper = [name for name in notebooks if name not in (*GUIDES, *measured)]
    parts = {
        "Start": ["figures/README", *(f"notebooks/{name}" for name in GUIDES)],
        "Manual": [*manual, "CONTRIBUTING"],
        "The paper": [f"notebooks/{name}" for name in paper],
        "Real recordings": [f"notebooks/{name}" for name in measured],
    }
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
        for caption, pages in parts.items()
    )


def gather(executed: Path, pages: Path) -> None:
    for folder in ("docs", "figures", "notebooks"):
        (pages / folder).mkdir(parents=True)
        for path in ROOT.glob(f"{folder}/*.png"):
            shutil.copy(path, pages / folder)
        for path in ROOT.glob(f"{folder}/*.md"):
            text = relink(path.read_text(encoding="utf-8"), folder)
            (pages / folder / path.name).write_text(text, encoding="utf-8")
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, pages)
    sources = sorted(ROOT.glob("notebooks/*.py"), key=place)
    for source in sources:
        nbformat.write(notebook_page(source, executed), pages / f"notebooks/{source.stem}.ipynb")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme += contents([source.stem for source in sources], readme)
    contributing = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    for name, text in (("index.md", readme), ("CONTRIBUTING.md", contributing)):
        (pages / name).write_text(relink(text, ""), encoding="utf-8")


def broken_links(site: Path) -> list[str]:
    """Local links and pictures that lead nowhere. Sphinx does not check those in raw HTML."""
    pages = {
        path.resolve(): BeautifulSoup(path.read_bytes(), "html.parser")
        for path in site.rglob("*.html")
    }
    anchors = {
        path: {tag.get(key) for tag in page.find_all() for key in ("id", "name")}
        for path, page in pages.items()
    }
    broken = []
    for path, page in pages.items():
        for tag in page.select("a[href], img[src]"):
            link = urlsplit(tag.get("href") or tag.get("src", ""))
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            lost = link.fragment and unquote(link.fragment) not in anchors.get(target, ())
            if not link.scheme and (lost or not target.exists()):
                broken.append(f"{path.name}: broken link to {link.geturl()}")
    return broken


def build(executed: Path, site: Path) -> None:
    with TemporaryDirectory() as folder:
        pages, html = Path(folder, "pages"), Path(folder, "html")
        gather(executed, pages)
        options = ["-q", "-W", "-c", str(HERE), "-d", f"{folder}/trees"]
        if build_main([*options, str(pages), str(html)]):
            sys.exit("error: Sphinx warned, as shown above")
        if broken := broken_links(html):
            sys.exit("\n".join(broken))
        shutil.rmtree(site, ignore_errors=True)
        shutil.move(html, site)
    print(f"Open {site / 'index.html'}")


if __name__ == "__main__":
    build(*map(Path, sys.argv[1:]))
