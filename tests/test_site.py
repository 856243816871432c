"""The site builds without a warning or a broken link. Here only one notebook has been run."""

import runpy
from pathlib import Path

import nbformat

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
