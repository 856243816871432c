"""The result of a fit."""

import html
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..inference.findings import Finding
from ..model import Model
from ..model.typesetting import latex
from ..util import checks
from ..util.lazy import Deferring
from .prediction import Forecast

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

    from ..data.storage import PathLike


class ConvergenceWarning(UserWarning):
    """A fit returned without an answer that can be trusted."""


class _NoSuchRun(ValueError, IndexError):
    """Bad input, which programs may also catch as a bad position."""


def entry_labels(name: str, value: xr.DataArray) -> list[str]:
    """Such as "k", or "V[0]" and "V[1]" for a parameter that differs by run or node."""
    places = product(*(value[dim].values for dim in value.dims))
    return [f"{name}[{', '.join(map(str, place))}]" if place else name for place in places]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Deferring):
    """Estimates, their uncertainty and a verdict. Several runs add a `run` dimension to series.

    That counts them from 0. If the data names its runs, `.sel(label=...)` takes those names.

    Attributes
    ----------
    model, method, settings
        What was fitted, and how. `settings` holds the arguments of `fit` as plain values.
    parameters, stderr
        One variable per parameter, over `run` if it is `per_run`. The error is the curvature's:
        NaN if the method gives none, and infinite for a parameter that others can make up for.
    covariance
        Of the parameters, over (`parameter`, `other`); on a network, of each `node`'s.
    coupling, coupling_stderr
        Of a network, over (`target`, `source`), with `layer` first if the model names layers; None
        for a single system.
    states, states_stderr, outputs
        Every state, and every output, at the data's times.
    data, residuals
        What was measured, and how far each sample is from its forecast. Repeated times add a
        `replicate` dimension.
    process_noise, measurement_noise
        The paper's D by state, and the standard deviation by measured variable.
    history
        The estimates and the `cost` over `step`.
    converged, findings, message
        The verdict, its reasons, and their text. Each finding has a stable `code`, `fatal`, `text`,
        and the `names` and `nodes` concerned.
    unidentifiable
        The parameters that this data cannot fix: those whose profile likelihood is open.
    log_likelihood
        At the estimate, with every constant and without priors; None for the flow, a stream's
        blocks, and a cluster of hidden oscillators too large to filter.
    route
        The way that the problem took through `fit`, and then each fallback that it needed.
    """

    model: Model
    method: str
    settings: dict[str, Any]
    parameters: xr.Dataset
    stderr: xr.Dataset
    covariance: xr.DataArray | None
    coupling: xr.DataArray | None
    coupling_stderr: xr.DataArray | None
    states: xr.Dataset
    states_stderr: xr.Dataset
    outputs: xr.Dataset
    data: xr.Dataset
    residuals: xr.Dataset
    process_noise: xr.Dataset
    measurement_noise: xr.Dataset
    history: xr.Dataset
    converged: bool
    message: str
    unidentifiable: list[str]
    findings: tuple[Finding, ...] = ()
    log_likelihood: float | None = None
    _alternatives: tuple[tuple[float, ...], ...] = ()
    _outliers: tuple[tuple[Any, ...], ...] = ()
    _layer_correlation: xr.DataArray | None = None
    _terms: tuple[tuple[Any, ...], ...] = ()
    route: tuple[str, ...] = ()
    _optimum: dict[str, Any] = field(default_factory=dict)  # what its arrays do not tell of it
    _checks: tuple[tuple[Any, ...], ...] = ()

    @property
    def terms(self) -> pd.DataFrame:
        """The `equation`, `term`, `estimate`, `stderr` and `kept` of each candidate of `discover`.

        One that was not kept has the values that it would get if it alone were added. On a network
        they are those of the mean over the nodes. Other fits have no rows.
        """
        kinds = {"equation": str, "term": str, "estimate": float, "stderr": float, "kept": bool}
        return pd.DataFrame(list(self._terms), columns=[*kinds]).astype(kinds)

    @property
    def alternatives(self) -> pd.DataFrame:
        """A row for each distinct other solution that fits as well, and a column per parameter."""
        labels = [label for k, v in self.parameters.items() for label in entry_labels(str(k), v)]
        return pd.DataFrame(list(self._alternatives), columns=labels, dtype=float)

    @property
    def outliers(self) -> pd.DataFrame:
        """The `run`, `variable`, `time` and `value` of the samples that the rest contradict.

        On a network, also their `node`; and where the runs have names, their `label`.
        """
        frame = self._by_node(self._outliers, run=int, variable=str, time=float, value=float)
        return self._with_labels(frame, frame["run"])

    @property
    def checks(self) -> pd.DataFrame:
        """The `statistic`, `p` and `outcome` of each `check` of each `variable`, and `node`.

        The checks are "shape", "size", "outliers" and "signal". The first three fail if `p` is
        small, which together they do in 1% of fits of a right model; "signal" passes if it is
        under 1%. One that the samples or the method do not allow is "not made".
        """
        kinds = {"check": str, "variable": str, "statistic": float, "p": float, "outcome": str}
        return self._by_node(self._checks, **kinds)

    def _by_node(self, rows: tuple[tuple[Any, ...], ...], **kinds: type) -> pd.DataFrame:
        columns = [*kinds] if self.coupling is None else [*kinds, "node"]
        return pd.DataFrame(list(rows), columns=columns).astype(kinds)

    @property
    def hidden_nodes(self) -> list[Any]:
        """The labels of the nodes that nobody measured."""
        if self.coupling is None:
            return []
        measured = self.data[list(self.residuals)].to_dataarray().notnull()
        return self.data["node"][~measured.any(set(measured.dims) - {"node"})].values.tolist()

    def predict(
        self,
        times: ArrayLike,
        *,
        inputs: Any = None,
        initial: Mapping[str, Any] | None = None,
        run: int = 0,
        label: Any = None,
        draws: xr.Dataset | int | None = None,
        measured: bool = False,
        seed: Any = 0,
        progress: bool = True,
    ) -> xr.Dataset:
        """A free run of the fitted model, without noise, as `simulate` returns it.

        `inputs` default to the recorded ones. States not in `initial` start from their estimate
        at the first of `times`, in the recording at the position `run`, or with that `label`. Past
        its end, or past a dose that it did not have, they start from a free run. `initial` holds
        at the model's `initial_time`, if it has one. With `progress`, long work shows a bar.

        `draws`, a result of `sample` or a count, adds a dimension `draw`: a run for each draw of
        the unknowns, the state and the process noise, from that `seed`. `measured` adds the
        measurement noise too. `.quantile([0.05, 0.95], "draw")` is then a band.
        """
        run = self._position(run, label)
        forecast = Forecast(self, run, checks.increasing_times(times), inputs, progress)
        if draws is None and not measured:
            return forecast.result(initial)
        from .study.bands import bands

        return bands(self, run, forecast, initial, draws, measured, seed)

    def sample(self, draws: int = 1000, seed: Any = 0, *, progress: bool = True) -> xr.Dataset:
        """So many `draws` from the posterior in each of 8 chains, by emcee, from that `seed`.

        The result has a variable per parameter over (`chain`, `draw`), as ArviZ takes it; first
        states and noise levels are coordinates. The prior is flat within the bounds, where the
        model has none. Short or drifting chains give a `ConvergenceWarning`. With `progress`,
        long work shows a bar.
        """
        from .study.sampling import sample

        return sample(self, draws, seed, progress)

    def derive(
        self, quantities: Mapping[str, str], level: float = 0.95, *, progress: bool = True
    ) -> pd.DataFrame:
        """The `estimate`, `stderr`, `low` and `high` of `quantities` such as {"R0": "beta/gamma"}.

        They may hold parameters, constants, definitions and the quantities before them. The
        interval is the profile likelihood's, with `level` and `progress` as in `intervals`.
        """
        from .study.profiles import derive

        return derive(self, quantities, level, progress)

    def validate(self, data: Any, level: float = 0.95, *, progress: bool = True) -> pd.DataFrame:
        """By variable: the `rmse`, `log_likelihood` and `coverage` of forecasts of unseen `data`.

        Data that begins after a fitted run goes on from it. Other data is a new experiment, whose
        unknown first states are all that is fitted. A trajectory's forecast is a free run; under
        process noise or chaos it is from the samples before. `coverage` is the share within bands
        at that `level`. With `progress`, long work shows a bar.
        """
        from .study.validation import validate

        return validate(self, data, level, progress)

    def worth_measuring(
        self,
        of: Iterable[str] | str | None = None,
        noise: float | Mapping[str, float] | None = None,
        *,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The `variable`, `node`, `gain` and `noise` of each unmeasured series, best first.

        The `gain` is the factor by which it would shrink the errors `of` some parameters, or of
        "coupling", as a geometric mean; by default of all. `noise` is its standard deviation, by
        variable or for all; by default like that of the measured series. With `progress`, long
        work shows a bar.
        """
        from .study.worth import worth_measuring

        return worth_measuring(self, of, noise, progress)

    @property
    def _labels(self) -> list[Any]:
        """Of the runs: their names in the data, or else their positions."""
        positions = range(self.data.sizes.get("run", 1))
        return [*(self.data["label"].values.tolist() if "label" in self.data.coords else positions)]

    def _position(self, run: int, label: Any) -> int:
        labels = self._labels
        if label is not None:
            if run or label not in labels:
                raise ValueError(
                    f"Give either `run`, a position, or a `label` among {checks.listing(labels)}; "
                    f"got run={run!r} and label={label!r}."
                )
            return labels.index(label)
        if "run" in self.data.dims and not (
            isinstance(run, Integral) and -len(labels) <= run < len(labels)
        ):
            raise _NoSuchRun(
                f"`run` is a position from 0 to {len(labels) - 1}; got {run!r}. The runs' names, "
                f"{checks.listing(labels)}, go in `label`."
            )
        return run

    def _with_labels(self, frame: pd.DataFrame, positions: Iterable[int | None]) -> pd.DataFrame:
        """With a column of the runs' names, where those say more than their positions."""
        labels = self._labels
        if labels == [*range(len(labels))]:
            return frame
        own = ["" if k is None else labels[k] for k in positions]
        return frame.assign(label=pd.Series(own, frame.index, dtype=object))

    def _of_run(self, run: int) -> tuple[Model, xr.Dataset, xr.Dataset]:
        """A run's model, with its constants and without noise; its data; and its parameters."""
        recorded = self.data.isel(run=run, missing_dims="ignore")
        model = self.model
        own = {name: recorded[name].values for name in model.constants if name in recorded}
        if own or model.noise or model.censored:
            model = model.replace(constants={**model.constants, **own}, noise=None, censored=None)
        return model, recorded, self.parameters.isel(run=run, missing_dims="ignore")

    def graph(
        self, false_discoveries: float = 0.01, layer: str | None = None
    ) -> "networkx.DiGraph":
        """The links that the data supports, from source to target, with `weight` and `stderr`.

        They are chosen by Benjamini and Hochberg's rule, so that on average at most the share
        `false_discoveries` of them are not real. The paper's flow gives no error bars; there, the
        scatter of each link over the end of its history stands in for one.

        Links that the data cannot fix are left out: those whose error exceeds both a typical link
        and a tenth of their own weight. A fit that has not converged gives a `ConvergenceWarning`.

        A `layer` is tested alone. Without one, a link is tested over all layers together; its
        `weight` is then the norm of theirs, which it holds by name in `layers`.
        """
        from .links import as_graph, tested

        return as_graph(self, tested(self, false_discoveries, layer), layer)

    def links(self, false_discoveries: float = 0.01, layer: str | None = None) -> pd.DataFrame:
        """The `source`, `target`, `weight`, `stderr`, `p` and `kept` of every candidate link.

        The surest come first. `p` is the chance of so large a weight were the link absent, and
        `kept` says whether it is in `graph(false_discoveries, layer)`.
        """
        from .links import tested

        table = tested(self, false_discoveries, layer)
        assert self.coupling is not None
        labels = self.coupling["target"].values
        table = table.assign(source=labels[table["source"]], target=labels[table["target"]])
        sureness = (table["weight"] / table["stderr"]).abs()
        return table.iloc[np.argsort(-sureness.to_numpy(), kind="stable")].reset_index(drop=True)

    def plot(
        self,
        *,
        run: int = 0,
        label: Any = None,
        node: Any = None,
        draws: xr.Dataset | int | None = None,
        level: float = 0.9,
    ) -> "Figure":
        """The data and its outliers, the states with 95% bands, the residuals and the history.

        It shows one `run`, or that with a `label`, and on a network one `node`. Between samples the
        curves follow the model, with its doses. The band joins only close samples; lone ones get a
        bar. `draws` adds a forecast's median and its band at that `level`: it is a result of
        `predict` with draws, or what that takes, for samples over the run's own times.
        """
        from .figures import plot_fit

        return plot_fit(self, self._position(run, label), node, draws, level)

    def plot_coupling(self) -> "Figure":
        """The term that each link of `graph()` adds, summed over the layers, and their median.

        It is drawn against the source's state, with all else at its median; for an angle, against
        the source's lead over its target.
        """
        from .network_figures import plot_coupling

        return plot_coupling(self)

    def intervals(self, level: float = 0.95, *, progress: bool = True) -> pd.DataFrame:
        """The `low` and `high` end for each row of `table()`, by profile likelihood.

        They follow a likelihood that is curved or skewed, as `stderr` cannot, and cost a few fits
        each. An open end is the bound, or infinite. Twins are in `alternatives`, and not in these.
        `level` is the confidence; with `progress`, long work shows a bar.
        """
        from .study.profiles import of_parameters

        ends = [profile[:2] for profile in of_parameters(self, level, progress)]
        return pd.DataFrame(ends, self.table().index, ["low", "high"], dtype=float)

    def plot_intervals(self, level: float = 0.95, *, progress: bool = True) -> "Figure":
        """Each parameter's profile with its interval, beside the parabola that `stderr` assumes.

        `level` and `progress` are as in `intervals`.
        """
        from .figures import plot_profiles
        from .study.profiles import of_parameters

        return plot_profiles(self.table(), of_parameters(self, level, progress), level)

    def save(self, path: "PathLike") -> None:
        """Write one NetCDF file at `path`, which `recon.load` and plain xarray open."""
        from . import saved_fits

        saved_fits.save(self.__getstate__(), path)

    def table(self) -> pd.DataFrame:
        """The estimates and their standard errors, a row per parameter, run and node.

        Where parameters differ between runs that have names, a column `label` gives those.
        """
        rows: dict[Any, Any] = {}
        for name, value in self.parameters.items():
            labels = entry_labels(str(name), value)
            pairs = zip(value.values.flat, self.stderr[name].values.flat, strict=True)
            rows.update(zip(labels, pairs, strict=True))
        table = pd.DataFrame(list(rows.values()), list(rows), ["estimate", "stderr"])
        table = table.rename_axis("parameter")
        if "run" not in self.parameters.dims:
            return table
        runs = [
            v["run"].broadcast_like(v).values if "run" in v.dims else np.full(v.shape, None)
            for v in self.parameters.values()
        ]
        return self._with_labels(table, np.concatenate(runs, axis=None))

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.6g}".format, max_rows=30)
        if self._terms:
            scalars = {str(k): float(v) for k, v in self.parameters.items() if not v.ndim}
            table = f"{self.model._text(scalars)}\n{table}"
        return f"Fit(converged={self.converged}, method={self.method})\n{table}\n{self.message}"

    def _repr_html_(self) -> str:
        values = {str(k): float(v) for k, v in self.parameters.items() if not v.ndim}
        table = self.table().to_html(float_format="{:.6g}".format, max_rows=30, na_rep="")
        verdict = "Converged." if self.converged else "Not converged."
        message = re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(self.message))
        equations = html.escape(latex(self.model, values))
        return f'<div class="math">{equations}</div>{table}<p><b>{verdict}</b> {message}</p>'
