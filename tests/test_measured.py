"""The default fit on real recordings. The notebooks do the fitting; the bars are asserted here.

Each notebook starts with an empty cache, and downloads its files from a stand-in for their source.
"""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, io, optimize, stats

import recon
from companion import MEASURED, STUDY, parameters
from recon import datasets

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


class StandIn(HTTPServer):
    """It serves `files`, by their paths at the real source."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.asked = {}, []

    def offer(self, source, path, content):
        self.files[f"/{datasets._SOURCES[source]}/{path}"] = content


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200 if self.path in self.server.files else 404)
        self.end_headers()
        self.wfile.write(self.server.files.get(self.path, b""))

    def log_message(self, *arguments):
        pass


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Call it to have recon.datasets turn to the stand-in, with nothing at hand."""

    def switch():
        monkeypatch.setenv("RECON_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        folders = SimpleNamespace(user_cache_path=lambda name: tmp_path / "cache")
        monkeypatch.setattr(datasets, "platformdirs", folders)
        return server

    with StandIn() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield switch
        server.shutdown()


@pytest.fixture
def publish(recording, stand_in, monkeypatch):
    """Put on the stand-in what a loader reads. The test must then download each file once."""
    servers = []

    def publish(loader, *choices):
        fetch, files = datasets._fetch, {}
        with monkeypatch.context() as patch:
            patch.setattr(datasets, "_fetch", lambda *key: files.setdefault(key, fetch(*key)))
            for arguments in [[choice] for choice in choices] or [[]]:
                recording(loader, *arguments)
        servers.append(stand_in())
        for key, file in files.items():
            servers[0].offer(*key, file.read_bytes())

    yield publish
    assert all(sorted(server.asked) == sorted(server.files) for server in servers)


def run(name, **overrides):
    """Run a notebook in this process, and return its variables."""
    path = NOTEBOOKS / f"{MEASURED * (name != STUDY)}{name}.py"
    overrides = parameters.select([path], overrides)[path]
    variables = {}
    with plt.rc_context():
        for cell in jupytext.read(path).cells:
            if cell.cell_type == "code":
                exec(cell.source, variables)
            if "parameters" in cell.metadata.get("tags", []):
                variables |= overrides
    return SimpleNamespace(**variables)


def test_every_notebook_on_a_recording_has_a_test():
    names = [path.stem.removeprefix(MEASURED) for path in NOTEBOOKS.glob(f"{MEASURED}*.py")]
    assert names and all(f"test_{name}" in globals() for name in names)


def test_pendulum(publish):
    publish(datasets.pendulum)
    found = run("pendulum")
    assert found.fit.converged and not found.fit.unidentifiable
    assert float(found.fit.parameters["g"]) == pytest.approx(64.219, rel=0.005)
    assert found.velocity_error < 0.02


def test_double_pendulum(publish):
    publish(datasets.double_pendulum)
    found = run("double_pendulum", starts=10)
    good = found.errors <= 0.03
    assert good.sum() >= 9
    assert [fit.converged for fit in found.fits] == list(good)


def test_herg(publish):
    publish(datasets.herg, "sine_wave", "ap")
    found = run("herg", starts=1)
    assert found.fits[0].converged and not found.fits[0].unidentifiable
    assert found.errors["sine_wave"][0] <= 0.032
    assert found.errors["ap"][0] == pytest.approx(0.082, rel=0.05)


def test_tclab(publish):
    publish(datasets.tclab)
    for fit in run("tclab").fits:
        assert fit.converged
        assert float(fit.parameters["Ua"]) == pytest.approx(0.0417, rel=0.03)
        assert fit.unidentifiable == ["Ub", "CpH", "CpS"]


def test_lynx_hare(publish):
    publish(datasets.lynx_hare)
    found = run("lynx_hare")
    assert found.fit.converged
    for name in found.model.parameters:
        low, high = found.intervals[name]
        assert low <= found.fit.parameters[name] <= high


def test_platoon(publish):
    publish(datasets.platoon)
    found = run("platoon")
    assert found.data["v"].shape == (600, 5) and found.data["v"].isnull().sum() == 306
    assert found.links.loc[found.links["real"], "kept"].tolist() == [True] * 4
    assert found.false.empty or not found.fit.converged


@pytest.mark.filterwarnings("ignore:.*explains little")
def test_the_ebola_study(publish):
    publish(datasets.ebola)
    found = run(STUDY)
    assert found.fit.converged and found.early.converged
    assert found.fit.log_likelihood == pytest.approx(-76.2615, abs=2e-3)
    assert found.results["estimate"].tolist() == pytest.approx([5.15, 14.3, 27.5], rel=0.01)
    assert found.from_curvature == pytest.approx([3.95, 6.69], rel=0.05)
    assert found.ranking.index[0] == "gradual control" and found.ranking["aic"].iloc[-1] > 300
    low, _, high = found.further.values
    assert low <= found.came == 7 <= high < 15 and found.scores["coverage"].item() > 0.85

    def deviance(R0, k, tau):
        def rates(t, x):
            new = R0 / 7.4114 * np.exp(-k * max(t - tau, 0)) * x[1]
            return new - x[0] / 9.3128, x[0] / 9.3128 - x[1] / 7.4114, x[0] / 9.3128

        path = integrate.odeint(
            rates, [0, 1, 0], np.arange(119), tfirst=True, rtol=1e-11, atol=1e-11
        )
        return -2 * stats.poisson.logpmf(found.cases["Cases"], np.diff(path[:, 2])).sum()

    # SciPy's profile reaches the limit at both our ends.
    for R0 in found.results.loc["R0", ["low", "high"]]:
        least = optimize.minimize(
            lambda p, R0=R0: deviance(R0, *p),
            [0.1, 10],
            method="Nelder-Mead",
            bounds=[(0, 1), (0, 49)],
        )
        assert least.fun - 2 * 76.2613 == pytest.approx(3.84, abs=0.1)

    def falling_below_1_on(day, R0, tau):
        return deviance(R0, np.log(R0) / (day - tau), tau)

    day = found.results.loc["R falls below 1", "low"]
    least = optimize.minimize(lambda p: falling_below_1_on(day, *p), [5, 14], method="Nelder-Mead")
    assert least.fun - 2 * 76.2613 == pytest.approx(3.84, abs=0.1)

    # The published interval is that of the observed curvature, in the logarithms of R0 and k.
    def in_logs(p):
        return deviance(*np.exp(p[:2]), p[2]) / 2

    best = np.array([np.log(5.1517), np.log(0.12399), 14.3])
    steps = np.diag([1e-3, 1e-3, 0.02])
    curvature = [
        [
            sum(i * j * in_logs(best + i * a + j * b) for i in (1, -1) for j in (1, -1))
            / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    half = 1.96 * np.linalg.inv(curvature)[0, 0] ** 0.5
    assert np.exp(best[0] + np.array([-half, half])) == pytest.approx([3.95, 6.69], rel=0.01)


def test_the_stan_case_study(recording):
    priors = dict.fromkeys(["alpha", "gamma"], stats.norm(1, 0.5))
    priors |= dict.fromkeys(["beta", "delta"], stats.norm(0.05, 0.05))
    model = recon.Model(
        {"hare": "(alpha - beta*lynx)*hare", "lynx": "(-gamma + delta*hare)*lynx"},
        {name: prior.mean() for name, prior in priors.items()},
        noise="lognormal",
        priors=priors,
    )
    samples = recon.fit(model, recording(datasets.lynx_hare), process_noise=0).sample(4000)
    published = {
        "alpha": (0.55, 0.47, 0.63),
        "beta": (0.028, 0.023, 0.033),
        "gamma": (0.80, 0.69, 0.91),
        "delta": (0.024, 0.020, 0.029),
    }
    for name, values in published.items():
        found = samples[name].mean(), *samples[name].quantile([0.1, 0.9])
        assert np.array(found) == pytest.approx(values, rel=0.035)


def test_the_ranking_of_models_for_veilleuxs_cultures(recording):
    rows = np.loadtxt(recording(datasets._fetch, "studies/veilleux", "vr.raw_fixed.txt"))
    rows[33, 0] = 16.5  # a slip in the file
    data = pd.DataFrame(rows[:, 1:], rows[:, 0], ["N", "P"])
    rivals = {
        "Beddington-DeAngelis": ("1 - N/K", "1 + h*N + c*P", {"K": 400, "h": 0.002, "c": 0.01}),
        "Lotka-Volterra": ("1", "1", {}),
        "Holling II": ("1 - N/K", "1 + h*N", {"K": 400, "h": 0.002}),
    }
    fits = {}
    for name, (room, hindrance, more) in rivals.items():
        model = recon.Model(
            {"N": f"r*N*({room}) - eaten", "P": "e*eaten - m*P"},
            {"r": 2, "a": 0.03, "e": 0.5, "m": 1, **more},
            define={"eaten": f"a*N*P/({hindrance})"},
            noise="lognormal",
        )
        fits[name] = recon.fit(model, data)
    found = recon.compare(fits)
    assert found.index.tolist() == [*rivals]
    assert found["aic"].tolist() == pytest.approx([1216.3, 1221.8, 1222.9], abs=0.5)


def test_the_silverbox_on_its_test_record(recording):
    file = io.loadmat(recording(datasets._fetch, "studies/silverbox", "SNLS80mV.mat"))
    data = pd.DataFrame({"u": file["V1"].ravel(), "y": file["V2"].ravel()})
    data = (data - data.mean()).set_axis(data.index / 610.35)
    model = recon.Model(
        {"y": "v", "v": "g*u - c*v - k*y - k3*y^3"},
        {"g": 1e5, "c": 30, "k": 1e5, "k3": 1e5},
        inputs={"u": "cubic"},
    )
    fit = recon.fit(model, data.iloc[40_650:48_842])
    assert not fit.process_noise.to_dataarray().any()  # so the forecast is a free run
    assert fit.validate(data.iloc[100:40_575]).loc["y", "rmse"] == pytest.approx(0.431e-3, rel=0.02)


def test_pinene_reaches_the_published_sum_of_squares():
    path = Path(os.environ.get("RECON_DATA", ""), "pinene/pinene.csv")
    if not path.exists():
        pytest.skip("pinene/pinene.csv has no download, and is not in RECON_DATA")
    table = pd.read_csv(path, index_col=0)
    table = table.reindex([0.0, *table.index])  # an empty row, where the known states apply
    model = recon.Model(
        {
            "y1": "-(p1 + p2)*y1",
            "y2": "p1*y1",
            "y3": "p2*y1 - (p3 + p4)*y3 + p5*y5",
            "y4": "p3*y3",
            "y5": "p4*y3 - p5*y5",
        },
        dict.fromkeys(["p1", "p2", "p3", "p4", "p5"], 0),
        initial={"y1": 100, "y2": 0, "y3": 0, "y4": 0, "y5": 0},
    )
    fit = recon.fit(model, table, process_noise=0, measurement_noise=1)
    misses = (fit.predict(table.index).to_dataframe() - table).iloc[1:]
    assert fit.converged
    assert np.sum(misses.to_numpy() ** 2) == pytest.approx(19.872, abs=5e-4)


PELTS = "hudson-bay-lynx-hare.csv"
MADE_UP = b"Year,Lynx,Hare\n1900,1,2\n"


def test_a_download_is_checked_and_kept(stand_in, monkeypatch):
    server = stand_in()
    monkeypatch.setitem(datasets._SHA256, PELTS, hashlib.sha256(MADE_UP).hexdigest())
    server.offer("lynx_hare", PELTS, b"<html>Please log in</html>")
    with pytest.raises(FileNotFoundError, match="another file came"):
        datasets.lynx_hare()
    server.offer("lynx_hare", PELTS, MADE_UP)
    assert [datasets.lynx_hare()["hare"].item() for _ in range(2)] == [2, 2]
    assert len(server.asked) == 2


def test_a_corrupt_local_file_is_refused(stand_in, tmp_path):
    stand_in()
    (tmp_path / "lynx_hare").mkdir()
    (tmp_path / "lynx_hare" / PELTS).write_bytes(MADE_UP)
    with pytest.raises(ValueError, match=f"{PELTS} is not the published file"):
        datasets.lynx_hare()


def test_a_file_out_of_reach_skips_its_test_with_advice(stand_in, recording):
    stand_in()
    with pytest.raises(pytest.skip.Exception, match="Save it as lynx_hare/.*RECON_DATA"):
        recording(datasets.lynx_hare)
