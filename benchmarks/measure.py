"""Run a method in a process of its own on one core, and score what comes back."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from .cases import Case, score

ROOT = Path(__file__).parents[1]
TIMEOUT = 1800
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"]
# An installed package has its bytecode, so cold times should too.
ENVIRONMENT = dict.fromkeys(THREADS, "1") | {"PYTHONDONTWRITEBYTECODE": ""}

Record = dict[str, Any]


def _pin(cores: int) -> None:
    """XLA ignores the thread variables."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])


def python(*arguments: str, **environment: str) -> str:
    """On one core, or on as many as OMP_NUM_THREADS says."""
    environment = ENVIRONMENT | environment
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        preexec_fn=partial(_pin, int(environment["OMP_NUM_THREADS"])),
        timeout=TIMEOUT,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


def measure(
    module: str,
    cases: list[Case],
    settings: dict[str, Any] | None = None,
    *,
    warm_up: Case | None = None,
    **environment: str,
) -> Record:
    """Time `methods/<module>.py`. If its process dies or times out, every case is a failure.

    `warm_up` is solved first, for methods that compile as they go.
    """
    job = {
        "module": module,
        "settings": settings or {},
        "problems": [case.problem for case in cases],
        "warm_up": warm_up and warm_up.problem,
    }
    with tempfile.TemporaryDirectory() as folder:
        job_file, result_file = Path(folder, "job"), Path(folder, "result")
        job_file.write_bytes(pickle.dumps(job))
        try:
            python("-m", "benchmarks.worker", str(job_file), str(result_file), **environment)
            result = pickle.loads(result_file.read_bytes())
        except subprocess.SubprocessError as error:
            result = {"answers": [{"failure": type(error).__name__}] * len(cases)}
    runs = []
    for case, answer in zip(cases, result.pop("answers"), strict=True):
        kept = {
            k: answer[k] for k in ("seconds", "processor", "converged", "failure") if k in answer
        }
        if case.coupling is None and "parameters" in answer and len(cases) == 1:
            kept["parameters"] = answer["parameters"][0].tolist()
        runs.append({"label": case.label, **score(case, answer), **kept})
    return result | {"runs": runs}
