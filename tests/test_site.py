"""The site builds without a warning or a broken link. Here only one notebook has been run."""

import runpy
import subprocess
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
SITE = runpy.run_path(str(ROOT / "docs/site/build.py"))


def test_the_site_holds_the_notebooks_the_gallery_and_the_docstrings(tmp_path):
    v4 = nbformat.v4
    cells = [v4.new_markdown_cell("# The method")]
    for text, tags in (("a still picture", []), ("a dead slider", ["widget"])):
        output = v4.new_output("stream", text=text)
        cells.append(v4.new_code_cell("pass", outputs=[output], metadata={"tags": tags}))
    nbformat.write(v4.new_notebook(cells=cells), tmp_path / "the_method.ipynb")
    SITE["build"](tmp_path, tmp_path / "site")

    def page(name):
        return (tmp_path / f"site/{name}.html").read_text(encoding="utf-8")

    run = page("notebooks/the_method")
    assert "a still picture" in run and "a dead slider" not in run and "was not run" not in run
    assert "was not run" in page("notebooks/fig02_learning_rate")
    assert "The penalty on the corrections" in page("docs/reference")
    assert page("figures/README").count("<details>") == len(list(ROOT.glob("figures/*.png")))
    order = [page("index").index(f"notebooks/{k}") for k in ("fig04", "table1", "fig05", "figS1")]
    assert order == sorted(order)


def test_broken_links_are_found(tmp_path):
    links = '<a href="b.html#x"></a><a href="b.html#y"></a><img src="lost.png"><a href="#"></a>'
    (tmp_path / "a.html").write_text(links)
    (tmp_path / "b.html").write_text('<p id="x"></p>')
    assert [line.split()[-1] for line in SITE["broken_links"](tmp_path)] == ["b.html#y", "lost.png"]


@pytest.mark.parametrize(
    ("remote", "address"),
    [
        ("https://me:secret@example.org/lab/recon.git", "https://example.org/lab/recon.git"),
        ("git@example.org:lab/recon.git", "https://example.org/lab/recon.git"),
        ("ssh://git@example.org:2222/lab/recon", "https://example.org/lab/recon"),
        ("/home/me/recon", None),
        (None, None),
    ],
)
def test_the_front_page_gives_the_remote_s_address_or_none(tmp_path, remote, address):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    if remote:
        subprocess.run(["git", "-C", tmp_path, "remote", "add", "origin", remote], check=True)
    assert SITE["repository"](tmp_path) == address
    readme = SITE["with_address"]((ROOT / "README.md").read_text(encoding="utf-8"), address)
    assert (f"git clone {address} recon && cd recon\nmake lab" in readme) == bool(address)
