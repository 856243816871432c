"""`make lab` in a browser, on a copy of the project that is a git repository of its own."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote

import pytest
from playwright.sync_api import expect

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(path.name for path in ROOT.glob("notebooks/*.py"))


def git(folder, *arguments):
    who = [
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
    ]
    return subprocess.check_output(["git", "-C", folder, *who, *arguments], text=True)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in git(ROOT, "ls-files", "--cached", "--others", "--exclude-standard").splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git(folder, "init", "--quiet")
    git(folder, "add", "--all")
    git(folder, "commit", "--quiet", "--message", "A copy")
    return folder


@pytest.fixture(scope="module")
def address(clone, tmp_path_factory):
    """The one that `make lab` prints."""
    home = tmp_path_factory.mktemp("jupyter")
    outer = ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PYTHONPATH", "OMP_NUM_THREADS", "MPLBACKEND")
    environment = {name: value for name, value in os.environ.items() if name not in outer}
    for kind in ("CONFIG", "DATA", "RUNTIME"):
        environment[f"JUPYTER_{kind}_DIR"] = str(home / kind)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = f"LAB=--no-browser --ip=127.0.0.1 --port={port} --expose-app-in-browser"
    # --old-file keeps make from installing into the environment that runs these tests.
    command = ["make", "lab", options, f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.installed"]
    log = home / "log"
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=clone, env=environment, stdout=output, stderr=output, process_group=0
        )
    try:
        deadline = time.monotonic() + 120
        while not (printed := re.search(r"http://127\.0\.0\.1:\d+/\S+\n", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield printed[0].strip()
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


class Lab:
    def __init__(self, page):
        self.page = page

    @property
    def front(self):
        """The tab in front. The others stay in the page, hidden."""
        name = self.page.evaluate("jupyterapp.shell.currentWidget.id")
        return self.page.locator(f'[id="{name}"]')

    def command(self, name, **arguments):
        script = "async ([name, given]) => { await jupyterapp.commands.execute(name, given) }"
        self.page.evaluate(script, [name, arguments])

    def wait_for(self, path):
        script = """path => {
            const context = jupyterapp.shell.currentWidget?.context;
            return context?.path === path && context.isReady;
        }"""
        self.page.wait_for_function(script, arg=path)

    def open(self, path):
        self.command("docmanager:open", path=path)
        self.wait_for(path)

    def wait_for_kernel(self):
        self.page.wait_for_function("""() => {
            const { sessionContext, content } = jupyterapp.shell.currentWidget;
            return sessionContext.session?.kernel?.status === "idle"
                && content.model.getMetadata("language_info")?.version;
        }""")

    def close(self, path):
        self.open(path)
        self.page.evaluate("""async () => {
            const tab = jupyterapp.shell.currentWidget;
            await tab.sessionContext.shutdown();
            tab.dispose();
        }""")

    def close_all(self):
        self.page.evaluate("""async () => {
            for (const tab of [...jupyterapp.shell.widgets("main")]) tab.dispose();
            await jupyterapp.serviceManager.sessions.shutdownAll();
        }""")

    def run(self, *cells):
        """In a new notebook. Returns each cell's outputs."""
        self.close_all()
        self.command("notebook:create-new", cwd="notebooks", kernelName="python3")
        self.page.wait_for_function("jupyterapp.shell.currentWidget?.context?.isReady")
        self.wait_for_kernel()
        script = """cells => {
            const model = jupyterapp.shell.currentWidget.content.model.sharedModel;
            model.insertCells(0, cells.map(source => ({ cell_type: "code", source })));
        }"""
        self.page.evaluate(script, cells)
        self.page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        return [self.front.locator(".jp-Cell").nth(k) for k in range(len(cells))]

    def wait_for_cells(self, count):
        last = self.front.locator(".jp-CodeCell .jp-InputPrompt").nth(count - 1)
        expect(last).to_have_text(f"[{count}]:")


@pytest.fixture(scope="module")
def lab(browser, address):
    page = browser.new_page(viewport={"width": 1280, "height": 1000})
    page.set_default_timeout(60_000)
    page.goto(address)
    page.wait_for_function("window.jupyterapp")
    page.wait_for_function("jupyterapp.shell.currentWidget?.context?.isReady")
    yield Lab(page)
    page.close()


def test_it_opens_on_the_tour_and_asks_nothing(lab):
    expect(lab.front.get_by_role("heading", name="Start here")).to_be_visible()
    lab.wait_for_kernel()
    expect(lab.page.locator(".jp-Dialog, .Toastify__toast")).to_have_count(0)


def test_the_tour_runs_and_its_slider_redraws(lab, clone):
    lab.open("notebooks/start_here.py")
    lab.wait_for_kernel()
    lab.command("notebook:run-all-cells")
    script = """() => [...jupyterapp.shell.currentWidget.content.model.cells]
        .flatMap(cell => cell.toJSON().outputs ?? [])
        .filter(output => output.output_type === "error" || output.name === "stderr")"""
    assert lab.page.evaluate(script) == []
    lab.page.evaluate("""() => {
        const { content } = jupyterapp.shell.currentWidget;
        const slider = content.widgets.find(cell => cell.model.getMetadata("tags") == "widget");
        return content.scrollToCell(slider);
    }""")
    picture = lab.front.locator("img.widget-image")
    expect(picture).to_be_visible()
    before = picture.get_attribute("src")
    lab.front.locator(".noUi-base").click(position={"x": 2, "y": 2})
    expect(lab.front.locator(".widget-readout")).to_have_text("0.05")
    expect(picture).not_to_have_attribute("src", before)
    lab.command("docmanager:save")
    assert git(clone, "status", "--porcelain") == ""


def links_of(path):
    text = re.sub(r"^(?!#).*", "", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", text)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_saves_unchanged_and_its_links_open(lab, clone, name):
    source = clone / "notebooks" / name
    lab.open(f"notebooks/{name}")
    lab.wait_for_kernel()
    before = source.stat().st_mtime_ns
    lab.command("docmanager:save")
    assert source.stat().st_mtime_ns > before and git(clone, "status", "--porcelain") == ""

    for link in dict.fromkeys(links_of(source)):
        file, _, section = link.partition("#")
        target = (source.parent / unquote(file)).resolve().relative_to(clone).as_posix()
        lab.open(f"notebooks/{name}")
        lab.page.evaluate(
            """link => {
                const { content } = jupyterapp.shell.currentWidget;
                const holds = cell => cell.model.sharedModel.source.includes(`](${link})`);
                return content.scrollToCell(content.widgets.find(holds));
            }""",
            link,
        )
        lab.front.locator(f'a[href*="/files/{target}"]').first.click()
        lab.wait_for(target)
        if re.fullmatch(r"notebooks/\w+\.py", target):
            expect(lab.front.locator(".jp-Notebook h1").first).to_be_attached()
        elif target.endswith(".md"):
            expect(lab.front.locator(".jp-MarkdownViewer h1").first).to_be_attached()
            if section:
                title = re.compile(section.replace("-", ".+"), re.IGNORECASE)
                expect(lab.front.get_by_role("heading", name=title).first).to_be_in_viewport()
        else:
            expect(lab.front.locator(".jp-FileEditor")).to_be_visible()
        expect(lab.page.locator(".jp-Dialog")).to_have_count(0)
    # What it led to stays open, since starting kernels takes most of the time.
    lab.close(f"notebooks/{name}")


def test_helpers_open_as_text(lab):
    lab.open("notebooks/companion/claims.py")
    expect(lab.front.locator(".jp-FileEditor")).to_be_visible()


def test_the_gallery_leads_to_its_figures(lab):
    lab.close_all()
    lab.open("figures/README.md")
    lab.front.get_by_role("link", name="Fig. 5").first.click()
    expect(lab.front.get_by_alt_text("Fig. 5: ")).to_be_in_viewport()


SET_UP = """
import os, time, matplotlib.pyplot as plt, numpy as np, recon
model = recon.Model({"x": "-k*x"}, {"k": 1})
fit = recon.fit(model, recon.simulate(model, np.arange(20) / 9, measurement_noise=0.01, seed=0))
"""


def test_a_plot_appears_once(lab):
    ways = [
        "fit.plot()",
        "fit.plot()\nprint('after')",
        "fit.plot()\nplt.show()",
        "figure = fit.plot()\nfigure",
        "figure",
        "display(fit.plot_intervals())",
        "fit.plot()\nassert plt.gcf().axes",
    ]
    lab.run(SET_UP, *ways)
    lab.page.wait_for_function(
        "k => jupyterapp.shell.currentWidget.content.model.cells.get(k).executionCount",
        arg=len(ways),
    )
    lab.wait_for_kernel()
    script = """() => [...jupyterapp.shell.currentWidget.content.model.cells].map(cell =>
        cell.toJSON().outputs.filter(output => output.data?.["image/png"] || output.ename)
            .map(output => output.ename ?? "picture"))"""
    assert lab.page.evaluate(script)[1:-1] == [["picture"]] * len(ways)


def test_progress_is_a_bar_that_goes_away(lab):
    (cell,) = lab.run(
        "import time, recon\nrecon.sweep(lambda x: time.sleep(0.25) or x, jobs=1, x=range(20));"
    )
    expect(cell.locator("progress[max='20']")).to_be_visible()
    lab.wait_for_cells(1)
    expect(cell.locator("progress")).to_have_count(0)
    expect(cell.locator(".jp-OutputArea-output")).to_have_count(0)


def test_a_typo_shows_its_message_and_the_kernel_has_every_core(lab):
    cores, typo = lab.run(
        "import joblib, recon\nrecon.util.parallel.cores() == joblib.cpu_count()",
        "recon.Model({'x': '-kk*x'}, {'k': 1})",
    )
    expect(cores.locator(".jp-OutputArea-output")).to_have_text("True")
    error = typo.locator(".jp-OutputArea-output")
    expect(error).to_contain_text("did you mean 'k'?")
    assert len(error.inner_text().splitlines()) < 10
