"""The built site in a browser, with the notebooks that make has run into build/notebooks."""

import re
import runpy
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit
from zipfile import ZipFile

import nbformat
import pytest
from playwright.sync_api import expect

from companion import GUIDES, PAPER, STUDY

ROOT = Path(__file__).parents[2]
WIDTHS = 390, 768, 1280

RAW_TEX = r"""() => {
    const article = document.querySelector("article").cloneNode(true);
    const errors = article.querySelectorAll("mjx-merror, mjx-mtext[style*='red']");
    const faults = [...errors].map(error => error.closest("mjx-container").textContent);
    article.querySelectorAll("mjx-container, pre, code, style, script").forEach(e => e.remove());
    return [...faults, ...article.textContent.match(/(\$\$|\\[a-z]{2,}|\\[([]).{0,40}/g) ?? []];
}"""
CUT = """() => {
    document.querySelectorAll("article details").forEach(fold => fold.open = true);
    const edge = document.querySelector("article").getBoundingClientRect().right + 1;
    const cut = [...document.querySelectorAll("article table")]
        .filter(table => !table.closest(".xr-wrap"))
        .filter(table => table.getBoundingClientRect().right > edge
            || [...table.querySelectorAll("td")].some(cell => cell.textContent.trim()
                && !(cell.checkVisibility() && cell.scrollWidth <= cell.clientWidth + 1)))
        .map(table => table.innerText.slice(0, 60));
    return document.documentElement.scrollWidth > innerWidth ? [...cut, "the page"] : cut;
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    executed, site = ROOT / "build/notebooks", tmp_path_factory.mktemp("built") / "site"
    assert all((executed / f"{name}.ipynb").exists() for name in {*GUIDES} - {STUDY}), (
        "run make guides"
    )
    runpy.run_path(str(ROOT / "docs/site/build.py"))["build"](executed, site)
    return site


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        yield page


def visit(page, path):
    page.goto(path.as_uri())
    page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => {})")


def faults_of(page):
    faults = page.evaluate(RAW_TEX)
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 800})
        faults += [f"cut at {width}: {table}" for table in page.evaluate(CUT)]
    return faults


def test_no_page_has_raw_tex_or_a_cut_table(page, site):
    faults = {}
    for path in sorted(site.rglob("*.html")):
        visit(page, path)
        if found := faults_of(page):
            faults[path.name] = found
    assert faults == {}


def test_those_faults_would_be_found(page, site):
    visit(page, site / "notebooks/start_here.html")
    assert page.locator(".cell_output mjx-container").count() >= 2
    page.evaluate(r"""async () => {
        const article = document.querySelector("article");
        article.insertAdjacentHTML("beforeend", "<p class='math'>\\(\\frac{1}\\)</p>");
        await MathJax.typesetPromise([article.lastChild]);
        article.insertAdjacentHTML("beforeend", "$$x$$ <table width=600><td>Wide</td></table>");
    }""")
    error, raw, *cut = faults_of(page)
    assert "frac" in error and raw.startswith("$$x$$") and "cut at 390: Wide" in cut


@pytest.mark.parametrize("width", WIDTHS)
def test_the_gallery_shows_its_pictures_and_both_verdicts(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    visit(page, site / "figures/README.html")
    rows = page.locator("article table").first.locator("tbody tr").all()
    assert len(rows) == len(PAPER)
    for row in rows:
        assert row.locator("img").bounding_box()["width"] >= 70
        assert len(re.findall("holds|needs a|does not|not tested", row.inner_text())) >= 2
    page.locator("article").get_by_role("link", name="Fig. 5").first.click()
    picture = page.get_by_alt_text("Fig. 5: ")
    expect(picture).to_be_in_viewport()
    picture.click()
    assert page.url.endswith("fig05_unknown_links.png")


def test_each_notebook_can_be_downloaded_with_what_it_needs(page, site):
    def download(name):
        link = page.get_by_role("link", name=name).evaluate("link => link.href")
        return Path(unquote(urlsplit(link).path))

    for source in ROOT.glob("notebooks/*.py"):
        page.goto((site / f"notebooks/{source.stem}.html").as_uri())
        notebook = nbformat.read(download("Download this notebook"), 4)
        code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
        assert "import " in code and code.splitlines()[-1] in source.read_text(encoding="utf-8")
        if "companion" in code:
            assert "companion/figure.mplstyle" in ZipFile(download("companion.zip")).namelist()


def test_the_sidebar_tells_pages_apart(page, site):
    visit(page, site / "index.html")
    titles = page.locator(".sidebar-tree a.reference").all_text_contents()
    alike = Counter(title.lower().removeprefix("the ").removeprefix("fit ") for title in titles)
    assert len(titles) > 50 and max(alike.values()) == 1


def test_a_dataset_is_readable_on_a_dark_device(page, site):
    page.emulate_media(color_scheme="dark")
    visit(page, site / "notebooks/your_data.html")
    colours = page.locator(".xr-var-preview").first.evaluate(
        "cell => [getComputedStyle(cell).color, getComputedStyle(cell).backgroundColor]"
    )
    text, ground = (int(re.search(r"\d+", colour)[0]) for colour in colours)
    assert text > 150 and ground < 60
