"""Build the site: python build.py EXECUTED_NOTEBOOKS SITE. A warning or a broken link fails it.

The pages are copied with their layout in the repository, so the links between them hold in both.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit
from zipfile import ZipFile

import jupytext
import nbformat
from bs4 import BeautifulSoup
from sphinx.cmd.build import build_main

from companion import GUIDES, MEASURED, PAPER, STUDY

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
NOT_RUN = "```{warning}\nThis notebook was not run for this copy of the site.\n```"
NEEDS = (
    "It needs recon and Jupyter: `pip install '.[notebooks]'` in [a clone](../index.md). "
    "Its links work from the clone's `notebooks/`."
)
NEEDS_COMPANION = (
    " To run it elsewhere, unpack beside it the helpers that pip does not install: "
    "{download}`companion.zip <../downloads/companion.zip>`."
)
# The files of the package that have a page, so that links to them open something readable.
CODE = "systems", "paper/scheme", "paper/field", "kernels/integrator"


def relink(text: str, folder: str) -> str:
    """Point links at the pages of code and of notebooks, and at the README under its name here."""
    text = re.sub(r"(\]\([./]*recon/[\w/]+)\.py\)", r"\1.md)", text)
    text = re.sub(r"(\]\([\w./]+)\.py([)#])", r"\1.ipynb\2", text)
    up = "../" if folder else ""
    return text.replace(f"]({up}README.md", f"]({up}index.md")


def repository(root: Path) -> str | None:
    """Its address on the web, by git's remote, without any credentials. A local path is none."""
    command = ["git", "-C", str(root), "remote", "get-url", "origin"]
    if not shutil.which("git"):
        return None
    remote = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    if short := re.fullmatch(r"[\w.-]+@([\w.-]+):/?(.+)", remote):
        remote = f"ssh://{short[1]}/{short[2]}"
    url = urlsplit(remote)
    if url.scheme in ("http", "https"):
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"
    return f"https://{url.hostname}{url.path}" if url.scheme in ("ssh", "git") else None


def with_address(readme: str, address: str | None) -> str:
    """The README's first commands presume a clone, which a reader of the site has yet to make."""
    if address is None:
        return readme
    clone = f"The code is at <{address}>.\n\n```sh\ngit clone {address} recon && cd recon\n"
    return readme.replace("```sh\n", clone, 1)


def download_note(source: Path) -> str:
    """Where to get the notebook, and what running it takes."""
    text = source.read_text(encoding="utf-8")
    needs = NEEDS
    if re.search(r"^from companion\b", text, re.MULTILINE):
        needs += NEEDS_COMPANION
    if source.name.startswith((MEASURED, STUDY)):
        needs += " It downloads its recording once."
    link = f"{{download}}`Download this notebook <../downloads/{source.stem}.ipynb>`"
    return f"```{{admonition}} Run it yourself\n:class: tip\n\n{link}. {needs}\n```"


def notebook_page(source: Path, executed: Path) -> nbformat.NotebookNode:
    record = executed / f"{source.stem}.ipynb"
    notebook = nbformat.read(record, 4) if record.exists() else jupytext.read(source)
    notes = [download_note(source)] + [NOT_RUN] * (not record.exists())
    notebook.cells[1:1] = map(nbformat.v4.new_markdown_cell, notes)
    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    heading = ""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = relink(cell.source, "notebooks")
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
        elif "widget" in cell.metadata.get("tags", []):
            cell.outputs = []  # a slider needs a kernel; a still picture stands before it
        else:
            # A progress bar that has finished leaves an output with nothing in it.
            cell.outputs = [output for output in cell.outputs if output.get("data") != {}]
            captions = (output.get("metadata", {}).get("caption") for output in cell.outputs)
            alt = next(filter(None, captions), f"A plot: {heading}")
            cell.metadata["mystnb"] = {"image": {"alt": alt}}
    return notebook


def contents(notebooks: list[str], readme: str) -> str:
    """The sidebar. The manual keeps the order of the README's table."""
    manual = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", readme, re.MULTILINE)
    measured = [name for name in notebooks if name.startswith(MEASURED)]
    others = [name for name in notebooks if name not in (*GUIDES, *PAPER, *measured)]
    parts = {
        "Start": ["figures/README", *(f"notebooks/{name}" for name in GUIDES)],
        "The paper's figures": [f"notebooks/{name}" for name in PAPER],
        "The paper in code": [f"recon/{name}" for name in CODE],
        "Beyond the paper": [f"notebooks/{name}" for name in others],
        "Real recordings": [f"notebooks/{name}" for name in measured],
        "Manual": [*manual, "benchmarks/README", "CONTRIBUTING"],
    }
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
        for caption, pages in parts.items()
    )


def gather(executed: Path, pages: Path) -> None:
    def write(name: str, text: str) -> None:
        (pages / name).parent.mkdir(parents=True, exist_ok=True)
        (pages / name).write_text(text, encoding="utf-8")

    for path in [
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("figures/*.md"),
        ROOT / "benchmarks/README.md",
    ]:
        folder = path.parent.name
        write(f"{folder}/{path.name}", relink(path.read_text(encoding="utf-8"), folder))
    for path in [*ROOT.glob("docs/*.png"), *ROOT.glob("figures/*.png")]:
        shutil.copy(path, pages / path.parent.name)
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, pages)
    for name in CODE:
        code = (ROOT / f"recon/{name}.py").read_text(encoding="utf-8")
        write(f"recon/{name}.md", f"# recon/{name}.py\n\n````python\n{code}````\n")
    sources = sorted(ROOT.glob("notebooks/*.py"))
    for source in sources:
        write(f"notebooks/{source.stem}.ipynb", nbformat.writes(notebook_page(source, executed)))
        write(f"downloads/{source.stem}.ipynb", nbformat.writes(jupytext.read(source)))
    with ZipFile(pages / "downloads/companion.zip", "w") as archive:
        for path in sorted(ROOT.glob("notebooks/companion/*.*")):
            archive.write(path, f"companion/{path.name}")
    readme = with_address((ROOT / "README.md").read_text(encoding="utf-8"), repository(ROOT))
    write("index.md", relink(readme + contents([source.stem for source in sources], readme), ""))
    write("CONTRIBUTING.md", relink((ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), ""))


def finish(path: Path) -> None:
    """What a page needs on a small screen, and Sphinx does not give it."""
    page = BeautifulSoup(path.read_bytes(), "html.parser")
    for link in page.select(".cell_output a[href]"):
        if not urlsplit(link["href"]).scheme:  # to a file that the notebook wrote as it ran
            link.unwrap()
    for picture in page.select("article img"):
        if not picture.find_parent("a"):
            picture.wrap(page.new_tag("a", href=picture["src"], title="Enlarge"))
    for table in page.select("article table.docutils"):
        heads = [head.get_text() for head in table.select("thead th")]
        for row in table.select("tbody tr"):
            for cell, head in zip(row.select("td"), heads, strict=False):
                cell["data-column"] = head  # site.css shows it where a row is stacked
    path.write_text(str(page), encoding="utf-8")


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
        for path in html.rglob("*.html"):
            finish(path)
        if broken := broken_links(html):
            sys.exit("\n".join(broken))
        shutil.rmtree(site, ignore_errors=True)
        shutil.move(html, site)
    print(f"Open {site / 'index.html'}")


if __name__ == "__main__":
    build(*map(Path, sys.argv[1:]))
