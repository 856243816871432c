"""How time and memory grow from a usual job to one ten times as large.

Each job runs in a process of its own, after a small one that fills the cache of compiled code.
Usage: python benchmarks/sizes.py [rates] [times] [outputs] [models] [cell]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import xarray as xr

import recon

RNG = np.random.default_rng(1000)


def decay(times, rate=0.3):
    return 5 * np.exp(-rate * times) + 0.05 * RNG.normal(size=len(times))


def run(times, rate=0.3):
    return xr.Dataset({"x": ("time", decay(times, rate))}, {"time": times})


def rates(count, folder):
    """Runs of 8 samples, each with a rate and a first state of its own"""
    truth = 0.3 * np.exp(0.2 * RNG.normal(size=count))
    model = recon.Model({"x": "-k*x"}, {"k": 1}, per_run=["k"])
    fit = recon.fit(model, [run(np.arange(8.0), rate) for rate in truth], progress=False)
    assert fit.converged
    return f"rates are {float(((fit.parameters.k - truth) / fit.stderr.k).std()):.2f} errors off"


def times(count, folder):
    """Runs of 10 samples at times of their own, fitted and saved"""
    runs = [run(np.r_[0, np.sort(RNG.uniform(0, 8, 9))]) for _ in range(count)]
    fit = recon.fit(recon.Model({"x": "-k*x"}, {"k": 1}, initial={"x": 5}), runs, progress=False)
    assert fit.converged
    fit.save(folder / "fit.nc")
    return f"the file has {(folder / 'fit.nc').stat().st_size / 1e6:.2f} MB"


def outputs(count, folder):
    """Outputs of one state at 200 times, with the noise given"""
    t = np.arange(200) * 0.05
    texts = {f"y{k}": f"x + {k}" for k in range(count)}
    data = xr.Dataset({y: ("time", k + decay(t)) for k, y in enumerate(texts)}, {"time": t})
    model = recon.Model({"x": "-k*x"}, {"k": 1}, outputs=texts)
    assert recon.fit(model, data, measurement_noise=0.05, progress=False).converged
    return ""


def models(count, folder):
    """Different models, each fitted and dropped"""
    for k in range(count):
        model = recon.Model({"x": f"-k*x^{1 + k / 1e5}"}, {"k": 1})
        recon.fit(model, run(np.arange(30) * 0.2), process_noise=0, starts=1, progress=False)
    return ""


def cell(count, folder):
    """Rows of a workbook that has a formatted cell in its last column, written and read"""
    book = openpyxl.Workbook()
    book.active.append(["time", "x"])
    for row in enumerate(RNG.normal(size=count)):
        book.active.append(row)
    book.active["XFD1"].number_format = "0.00"
    book.save(folder / "book.xlsx")
    assert recon.read(folder / "book.xlsx").sizes == {"time": count}
    return ""


USUAL = {rates: 200, times: 200, outputs: 200, models: 100, cell: 5000}


def measure(job, count):
    with tempfile.TemporaryDirectory() as folder:
        job(5, Path(folder))
        begun = time.process_time()
        remark = job(count, Path(folder))
    seconds = time.process_time() - begun
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"| {job.__doc__} | {count:,} | {seconds:.1f} s | {peak:.0f} MB | {remark} |")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in USUAL}
    if sys.argv[-1].isdigit():
        measure(jobs[sys.argv[1]], int(sys.argv[2]))
    else:
        for name in sys.argv[1:] or jobs:
            for count in (USUAL[jobs[name]], 10 * USUAL[jobs[name]]):
                subprocess.run([sys.executable, __file__, name, str(count)], check=True)
