"""Measure recon and its peers, and write the results into docs/performance.md."""

import argparse
import datetime
import json
import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

from . import plot, report
from .measure import ROOT
from .results import Results
from .sections import FULL, QUICK, SECTIONS

PACKAGES = [
    "numpy",
    "numba",
    "scipy",
    "jax",
    "dynamax",
    "casadi",
    "filterpy",
    "pypesto",
    "fides",
    "amici",
    "pysindy",
]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}, "
        + ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--only", default="", help="only methods or rows that match this pattern")
    parser.add_argument("--report", action="store_true", help="measure nothing; redraw the page")
    parser.add_argument("--quick", action="store_true", help="small sizes, into build/bench/")
    given = parser.parse_intermixed_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section is named {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    sizes, page = QUICK if given.quick else FULL, ROOT / "docs/performance.md"
    folder = ROOT / "build/bench" if given.quick else page.parent
    file = (folder if given.quick else ROOT / "benchmarks") / "results.json"
    folder.mkdir(parents=True, exist_ok=True)
    saved = json.loads(file.read_text()) if file.exists() else {}
    stamp = {"hardware": hardware(), "date": datetime.date.today().isoformat()}
    for section in [] if given.report else given.sections or SECTIONS:
        for method, row, make in SECTIONS[section](sizes):
            if re.search(given.only, f"{method} {row}", re.IGNORECASE):
                start = time.perf_counter()
                saved.setdefault(section, {}).setdefault(method, {})[row] = make() | stamp
                file.write_text(json.dumps(saved, indent=1) + "\n")
                print(
                    f"{time.perf_counter() - start:5.0f} s  {section}: {method} {row}", flush=True
                )
    results = Results(saved, sizes)
    plot.draw(results, folder / "performance.png")
    for source, write in ((page, report.summary), (ROOT / "benchmarks/README.md", report.tables)):
        target = folder / source.name if given.quick else source
        target.write_text(report.fill(source.read_text("utf-8"), write(results)), "utf-8")
        print(f"Wrote {target}")


if __name__ == "__main__":
    main()
