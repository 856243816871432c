"""The steps around a fit that the notebook `your_data` and `make your_data` share.

They serve those two, and are no part of the reference.
"""

import html
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import quote

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

from ..data import reading
from ..data.reading.table import split_unit
from ..model import Model
from ..util import checks
from ..util.files import write_whole
from .result import Fit
from .simulation import simulate

SPRING = {"x": "v", "v": "-k*x - c*v"}
LISTED = 30  # runs
_LINK_COLUMNS = ["source", "target", "weight", "stderr"]
# What the first line of each table holds, by which it is told from a user's file of the same name.
_HEADINGS = {
    "parameters.csv": "estimate,stderr,low,high,converged",
    "states.csv": "_stderr",
    "links.csv": ",".join(_LINK_COLUMNS),
}
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


class Source(NamedTuple):
    """Data, with the file that it came from and the folder for its results."""

    data: xr.Dataset
    file: Path
    folder: Path


def or_example(file: str, equations: Any, parameters: Any, folder: str) -> tuple[str, Any, Any]:
    """The file, equations and guesses as given; or without a file and equations, an example's."""
    if file:
        return file, equations, parameters
    if equations is not None:
        raise ValueError("There are equations but no data; name a `file`.")
    example = _folder(Path("example"), folder) / "example.csv"
    if folder and example.exists() and not _is_ours(example):
        raise ValueError(f"The example would overwrite {example}. To fit that, name it as `file`.")
    example.parent.mkdir(parents=True, exist_ok=True)
    write_whole(example, _example())
    print(f"No file was given, so this fits an example: {example}")
    return str(example), SPRING, parameters or {"k": 1, "c": 1}


def _example() -> bytes:
    spring = Model(SPRING, {"k": 4, "c": 0.3})
    run = simulate(spring, np.arange(200) * 0.1, measurement_noise={"x": 0.05}, seed=0)
    return run[["x"]].to_dataframe().to_csv(float_format="%.4g").encode()


def _folder(file: Path, folder: str) -> Path:
    return Path(folder or Path("results", file.stem)).expanduser()


def read(file: str, folder: str, rename: Any, **options: Any) -> Source:
    """Read with the `options` of `recon.read`, and say what was found."""
    data = reading.read(file, **options)
    columns, clock = ", ".join(map(repr, data)), data["time"]
    if rename is not None:
        given = checks.mapping(rename, "rename")
        # The reader has taken the unit off each header.
        names = {key if key in data else split_unit(key)[0]: new for key, new in given.items()}
        if len(names) < len(given) or not names.keys() <= set(data):
            raise ValueError(f"`rename` must be a dict from some of {columns}; got {rename!r}.")
        data = data.rename(names)
    span = f"{clock[0]:g} to {clock[-1]:g} {clock.attrs.get('units', '')}".strip()
    print(f"Read {columns} at {clock.size} times, from {span}.")
    if "run" in data.dims:
        labels = data["run"].values.tolist()
        runs = ", ".join(f"{k} is {label!r}" for k, label in enumerate(labels[:LISTED]))
        print(f"The results number the runs: {runs}{', and so on' * (len(labels) > LISTED)}.")
    for key in ("sheet", "header_row", "time_column", "run_column", "ignored", "notes"):
        if key in data.attrs:
            print(f"{key.replace('_', ' ').capitalize()}: {data.attrs[key]}")
    return Source(data, Path(file).expanduser(), _folder(Path(file), folder))


def require_equations(equations: Any, data: xr.Dataset) -> None:
    if equations is None:
        raise ValueError(
            f"Give `equations`, such as {{'x': '-k*x'}}. The file has: {checks.listing(data)}."
        )


def destinations(model: Model, source: Source) -> list[Path]:
    """The files that a fit of this model will leave. They must not replace any of the user's."""
    names = ["fit.png", "fit.nc", "parameters.csv", "states.csv"]
    if model.coupling:
        names.append("links.csv")
    paths = [source.folder / name for name in names]
    for path in filter(Path.exists, paths):
        if path.samefile(source.file) or (path.name in _HEADINGS and not _is_ours(path)):
            raise ValueError(f"The results would overwrite {path}; name another `folder`.")
    return paths


def _is_ours(table: Path) -> bool:
    if table.name == "example.csv":
        return table.read_bytes() == _example()
    with table.open(encoding="utf-8", errors="replace") as lines:
        return _HEADINGS[table.name] in lines.readline()


def report(fit: Fit, data: xr.Dataset) -> None:
    """Say which columns were used, and warn of a fit that failed."""
    hidden = [name for name in fit.model.states if name not in fit.data]
    print(f"Used: {', '.join(map(str, fit.data))}. Hidden: {', '.join(hidden) or 'none'}.")
    used = {str(name).lower() for name in fit.data} | {"mdv", "evid"}
    if unused := [str(name) for name in data if str(name).lower() not in used]:
        print(f"Not used: {', '.join(unused)}.")
    if fit.log_likelihood is not None:
        print(f"Log-likelihood: {fit.log_likelihood:.6g}")
    if not fit.converged:
        print("The fit did NOT converge: do not use these numbers. See docs/troubleshooting.md.")


def estimates(fit: Fit) -> pd.DataFrame:
    """`fit.table()`, with the ends of each 95% interval and the verdict."""
    table = fit.table()
    margin = 1.96 * table["stderr"]
    estimate = table["estimate"]
    labels = {"label": table.pop("label")} if "label" in table else {}  # which come last
    ends = {"low": estimate - margin, "high": estimate + margin}
    return table.assign(**ends, converged=fit.converged, **labels)


def save(fit: Fit | None, source: Source) -> list[Path]:
    """Write the results in place of any earlier run's, and only once all of them are made."""
    if fit is None:
        raise ValueError("There is no fit of this file to save. Mend the first error above.")
    tables = {
        "parameters.csv": estimates(fit).reset_index(),
        "states.csv": _states(fit),
    }
    if fit.model.coupling:
        tables["links.csv"] = nx.to_pandas_edgelist(fit.graph()).reindex(columns=_LINK_COLUMNS)
    paths = destinations(fit.model, source)
    earlier = (source.folder / "fit.nc").exists()
    source.folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".draft", dir=source.folder) as draft:
        figure = fit.plot()
        plt.close(figure)
        figure.savefig(Path(draft, "fit.png"), dpi=150)
        fit.save(Path(draft, "fit.nc"))
        for name, table in tables.items():
            labels = table.select_dtypes(exclude="number").columns
            table[labels] = table[labels].map(_as_text)
            table.rename(columns=_as_text).to_csv(Path(draft, name), index=False)
        for path in (source.folder / "links.csv", source.folder / "example.csv"):
            # Only some runs write these.
            if earlier and path.is_file() and _is_ours(path) and not path.samefile(source.file):
                path.unlink()
        for path in paths:
            Path(draft, path.name).replace(path)
    print(f"Wrote {', '.join(path.name for path in paths)} in {source.folder.resolve()}")
    if earlier:
        print("They replace the results of an earlier run.")
    return paths


def _states(fit: Fit) -> pd.DataFrame:
    """Each run at its own times."""
    errors = fit.states_stderr.rename({name: f"{name}_stderr" for name in fit.model.states})
    series = fit.states.assign(fit.outputs).assign(errors)
    if "run" not in series.dims:
        return series.to_dataframe().reset_index()
    runs = (series.isel(run=[k]).dropna("time", how="all") for k in range(series.sizes["run"]))
    frames = (run.drop_vars("label", errors="ignore").to_dataframe() for run in runs)
    table = pd.concat(frames).reset_index()
    return fit._with_labels(table, table["run"])


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label such as =1+1, unless an apostrophe comes first."""
    runs = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if runs else cell


def links_to(paths: list[Path]) -> str:
    """As HTML: those that Jupyter can show, and that lie below the notebook, where it can reach."""
    shown = [path.resolve() for path in paths if path.suffix != ".nc"]
    near = [path.relative_to(Path.cwd()) for path in shown if path.is_relative_to(Path.cwd())]
    return " · ".join(f'<a href="{quote(p.as_posix())}">{html.escape(p.name)}</a>' for p in near)
