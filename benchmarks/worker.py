"""Time one method in this process: python -m benchmarks.worker <job file> <result file>."""

import pickle
import resource
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

REPEATS, REPEAT_SECONDS = 5, 20


def megabytes(field: str) -> float:
    """VmHWM is the peak and VmRSS the present size. Linux's ru_maxrss would count the parent."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def timed(solve: Any) -> dict[str, Any]:
    start, spent = time.perf_counter(), time.process_time()
    try:
        answer = solve()
    except Exception as error:
        answer = {"failure": f"{type(error).__name__}: {error}"[:200]}
    return answer | {
        "seconds": time.perf_counter() - start,
        "processor": time.process_time() - spent,
    }


def main(job_file: str, result_file: str) -> None:
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    job = pickle.loads(Path(job_file).read_bytes())
    method = import_module(f"benchmarks.methods.{job['module']}")
    result: dict[str, Any] = {"answers": []}
    if job["warm_up"] is not None:
        method.prepare(job["warm_up"], **job["settings"])()
        result["cold"] = time.perf_counter() - start
    for problem in job["problems"]:
        solve = method.prepare(problem, **job["settings"])
        before = megabytes("VmRSS")
        tries = [timed(solve)]
        result.setdefault("cold", time.perf_counter() - start)
        result.setdefault("added", megabytes("VmHWM") - before)
        while len(tries) < REPEATS and sum(t["seconds"] for t in tries) < REPEAT_SECONDS:
            tries.append(timed(solve))
        result["answers"].append(min(tries, key=lambda t: t["seconds"]))
    Path(result_file).write_bytes(pickle.dumps(result | {"peak": megabytes("VmHWM")}))


if __name__ == "__main__":
    main(*sys.argv[1:])
