"""Networks that others measured or made, beside three peers; prints the table of docs/accuracy.md.

It needs tigramite, and the files named below under networks/ in RECON_DATA:

    make build/bench-venv/.installed
    build/bench-venv/bin/python benchmarks/measured_networks.py [part of a case's name]

- Platoon: Five cars; 600 samples of their speeds, with gaps. The notebook.
- NetSim: Simulated fMRI of 15 regions; 200 samples. Smith et al., NeuroImage 54, 875 (2011).
  `netsim3_series.csv` and `netsim3_links.csv` are simulation 3 under `data/fMRI/` of GitHub's
  `M-Nauta/TCDF`.
- DREAM4: Simulated; ten runs of 21 samples. Marbach et al. `dream4_100_series.tsv` and
  `dream4_100_links.tsv` are network 1 under `data/` of `stewarthkerr/CS760_project`.
- Ring of circuits: 32 measured chaotic circuits; 2,000 samples. Minati et al. `top_row.mat` is in
  `YuriAntonacci/ANN-GC-Toolbox`.

Granger's test is conditional on all nodes, with 4, 1, 1 and 10 lags in the table's order, and is
cut by `recon`'s rule. Ridge regresses each standardised sample on the one before, with a penalty of
their number, and only ranks. PCMCI+ is tigramite's, with partial correlations and 4, 1, 1 and 2
lags; its 1% is that of each test, and a link at one time counts both ways in the AUROC.
"""

import os
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import io, stats
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import networks  # noqa: E402
from disturbed import recorded  # noqa: E402

FOLDER = Path(os.environ.get("RECON_DATA", ""), "networks")
LEVEL = 0.01
MISSING = -999.0
GENES = recon.Model({"x": "b - a*x"}, {"a": 0.01, "b": 0.002}, coupling={"x": "x_j"})


def ring():
    x = io.loadmat(FOLDER / "top_row.mat")["ts"].T[:6000:3].astype(float)
    model = recon.Model({"x": "v", "v": "-k*x - c*v"}, {"k": 1, "c": 0.3}, coupling={"v": "x_j"})
    step = 3 * 2 * np.pi / 38  # a cycle takes about 38 of the original samples
    coupling = np.roll(np.eye(32), 1, axis=0)
    return model, [recorded(step, x=(x - x.mean(axis=0)) / x.std())], coupling


def platoon():
    model = recon.Model({"v": "a", "a": "-r*a"}, {"r": 1}, coupling={"a": "v_j - v"})
    return model, [recon.datasets.platoon()], np.eye(5, k=-1)


def netsim():
    x = np.loadtxt(FOLDER / "netsim3_series.csv", delimiter=",", skiprows=1)
    source, target, _ = np.loadtxt(FOLDER / "netsim3_links.csv", delimiter=",", dtype=int).T
    coupling = np.zeros((15, 15))
    coupling[target, source] = source != target
    model = recon.Model({"x": "-a*x"}, {"a": 0.3}, coupling={"x": "x_j"})
    return model, [recorded(3.0, x=x - x.mean(axis=0))], coupling


def genes():
    truth = networks.dream4(FOLDER, 100, 100)
    return GENES, truth.run, truth.coupling


CASES = {  # how to load it, and the lags of Granger's test and of PCMCI+
    "Platoon": (platoon, 4, 4),
    "NetSim": (netsim, 1, 1),
    "DREAM4, 100 genes": (genes, 1, 1),
    "Ring of circuits": (ring, 10, 2),
}


def discovered(p):
    others = ~np.eye(len(p), dtype=bool)
    kept = np.zeros_like(others)
    kept[others] = stats.false_discovery_control(p[others]) <= LEVEL
    return kept


def granger(series, lags):
    """F tests of leaving each source's lags out of a vector autoregression."""
    windows = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(x, lags + 1, 0) for x in series]
    )
    windows = windows[~np.isnan(windows).any(axis=(1, 2))]
    windows = windows - windows.mean(axis=0)
    now, past = windows[..., -1], windows[..., :-1]

    def squares(regressors):
        design = regressors.reshape(len(now), -1)
        return np.sum((now - design @ np.linalg.lstsq(design, now)[0]) ** 2, axis=0)

    full = squares(past)
    spare = len(now) - past[0].size - 1
    without = np.transpose([squares(np.delete(past, j, axis=1)) for j in range(len(full))])
    f = (without / full[:, None] - 1) * spare / lags
    return f, discovered(stats.f.sf(f, lags, spare))


def pcmci_plus(series, lags):
    """Ranked by the least p over the lags. A link at one time counts both ways, unless oriented."""
    runs = dict(enumerate(np.nan_to_num(x, nan=MISSING) for x in series))
    frame = DataFrame(runs, missing_flag=MISSING, analysis_mode="multiple")
    found = PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=lags, pc_alpha=LEVEL)
    kept = np.isin(found["graph"], ["-->", "o-o", "x-x"]).any(axis=-1).T
    return -np.log(found["p_matrix"].min(axis=-1).T + 1e-300), kept


def scored(strength, kept, coupling):
    text = f"{networks.auroc(strength, coupling):.3f}"
    if kept is None:
        return text
    kept = kept & ~np.eye(len(kept), dtype=bool)
    return f"{text}; {np.sum(kept & (coupling != 0))}, {np.sum(kept & (coupling == 0))}"


def main(part: str = "") -> None:
    warnings.simplefilter("ignore")
    print("| Network | Real links | `recon` | Its verdict | Granger | Ridge | PCMCI+ |")
    print("|---" * 7 + "|")
    for label, (load, lags, fewer_lags) in CASES.items():
        if part not in label:
            continue
        model, runs, coupling = load()
        series = [run[model.states[0]].values for run in runs]
        fit = recon.fit(model, runs, progress=False)
        kept = nx.to_numpy_array(fit.graph(LEVEL), weight=None).T > 0
        cells = [
            scored(np.nan_to_num(networks.t_values(fit)), kept, coupling),
            "Converged" if fit.converged else f"Fails: `{fit.findings[0].code}`",
            scored(*granger(series, lags), coupling),
            scored(networks.by_ridge(series), None, coupling),
            scored(*pcmci_plus(series, fewer_lags), coupling),
        ]
        print(f"| {label} | {np.count_nonzero(coupling)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
