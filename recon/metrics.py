"""Measures of dynamics and of a reconstruction's quality."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from . import checks, data
from .checks import Array
from .model import Model
from .network import aligned, node_index, read_graph
from .result import Fit
from .simulation import integrate, simulate

__all__ = [
    "accuracy",
    "correlation_dimension",
    "lyapunov_exponent",
    "match_hidden",
    "order_parameter",
    "paper_accuracy",
    "precision_recall",
]


def match_hidden(fit: Fit, true: Any) -> Fit:
    """The fit with its nodes named and ordered as in the `true` graph or matrix.

    Measured nodes go by label, which for a matrix is the position. Hidden ones take the labels
    left over, by the likeness of their links to measured nodes. A hidden oscillator whose links
    match better negated is turned by half a turn. A true node that the fit lacks gets no links
    and NaN for all else; a hidden node too many is dropped.
    """

    if fit.coupling is None:
        raise ValueError("This fit has no links: the model has no `coupling`.")
    (found, own), (truth, labels) = read_graph(fit.coupling), read_graph(true)
    labels = node_index(range(len(truth))) if labels is None else labels
    assert own is not None
    hidden = own.isin(fit.hidden_nodes)
    place = np.where(hidden, -1, labels.get_indexer(own))
    if (unknown := ~hidden & (place < 0)).any():
        raise ValueError(f"The true network lacks the nodes {checks.listing(own[unknown])}.")
    spare, seen = np.setdiff1d(np.arange(len(truth)), place), place[~hidden]
    ours = np.r_[found[~hidden][:, hidden], found[hidden][:, ~hidden].T][:, :, None]
    theirs = np.r_[truth[seen][:, spare], truth[spare][:, seen].T][:, None]
    signs = [1, -1] if fit.model.angles else [1]
    # A link that is hardly known says little about which node this is.
    distance = np.array(
        [np.minimum(np.abs(s * ours - theirs), np.abs(truth).max()).sum(axis=0) for s in signs]
    )
    i, j = scipy.optimize.linear_sum_assignment(distance.min(axis=0))
    sign, matched = np.ones(len(own)), np.flatnonzero(hidden)[i]
    place[matched], sign[matched] = spare[j], np.array(signs)[distance[:, i, j].argmin(axis=0)]
    flips, kept = np.outer(sign, sign), np.flatnonzero(place >= 0)
    states = fit.states.copy()
    for name in set(fit.model.angles) & set(states):
        states[name] = states[name] + np.pi * xr.DataArray(sign < 0, dims="node")
    history = fit.history.assign(coupling=fit.history["coupling"] * flips)
    members = vars(fit) | {"states": states, "history": history, "coupling": fit.coupling * flips}

    def renamed(name: str, member: Any) -> Any:
        for dim in {"node", "target", "source"} & set(getattr(member, "dims", ())):
            member = member.isel({dim: kept}).assign_coords({dim: labels[place[kept]]})
            member = member.reindex({dim: labels}, fill_value=0 if name == "coupling" else np.nan)
        return (
            member.fillna(np.inf)
            if name == "coupling_stderr" and fit.method == "default"
            else member
        )

    return Fit(**{name: renamed(name, member) for name, member in members.items()})


def _matrices(estimated: Any, true: Any, supported: bool = False) -> tuple[Array, Array]:
    if isinstance(estimated, Fit):
        matched = match_hidden(estimated, true)
        estimated = matched.graph() if supported else matched.coupling
    found, labels = read_graph(estimated)
    truth = read_graph(true)[0] if labels is None else aligned(true, labels)
    if found.shape != truth.shape:
        raise ValueError(f"The networks have {len(found)} and {len(truth)} nodes.")
    return found, truth


def accuracy(estimated: Any, true: Any, tolerance: float = 0.1) -> float:
    """The share of the true links whose weight is found within a relative `tolerance`.

    Both networks are networkx graphs or matrices over (target, source). `estimated` may be a Fit,
    whose hidden nodes are then matched first.
    """
    found, truth = _matrices(estimated, true)
    if not truth.any():
        raise ValueError("The true network has no links, so it has no accuracy.")
    return float(np.mean((np.abs(found - truth) <= tolerance * np.abs(truth))[truth != 0]))


def paper_accuracy(estimated: Any, true: Any, rho: float = 0.1) -> float:
    """The paper's accuracy as printed, which passes a link that is off by up to 1 - rho."""
    return accuracy(estimated, true, 1 - rho)


def precision_recall(estimated: Any, true: Any) -> tuple[float, float]:
    """The share of found links that are real, and of real links that are found; 1 if none.

    Every non-zero entry counts as a link, so pass the Fit or its `graph()`, not `coupling`.
    """
    found, real = (matrix != 0 for matrix in _matrices(estimated, true, supported=True))
    precision, recall = (
        float(a[b].mean()) if b.any() else 1.0 for a, b in ((real, found), (found, real))
    )
    return precision, recall


def order_parameter(phases: Any) -> Any:
    """Kuramoto's R: the length of the mean of exp(i theta), over `node` or else the last axis."""
    if isinstance(phases, xr.DataArray):
        return abs(xr.apply_ufunc(np.exp, 1j * phases).mean("node"))
    return np.abs(np.exp(1j * np.asarray(phases)).mean(axis=-1))


def correlation_dimension(points: ArrayLike, *, angles: bool = False) -> float:
    """Grassberger and Procaccia's dimension of a trajectory over (time, coordinate).

    It is the slope of log C(r) on log r, C being the share of pairs closer than r, over the range
    from C = 5e-4 to 2.5e-2 (higher if there are few points). Pairs that are neighbours in time are
    left out. With `angles`, the coordinates lie on a torus. Dimensions above about five are
    underestimated.
    """

    if isinstance(points, xr.DataArray) and "time" in points.dims:
        points = points.transpose("time", ...)
    x = checks.numbers(points, "`points`")
    if x.ndim not in (1, 2) or len(x) < 100:
        raise ValueError(
            f"`points` needs at least 100 rows over (time, coordinate), not {x.shape}."
        )
    x = x.reshape(len(x), -1)
    # A random choice, since a stride could resonate with a period.
    x = x[np.sort(np.random.default_rng(0).permutation(len(x))[:3000])]
    first, second = np.triu_indices(len(x), 1)
    squares = np.zeros(len(first))
    for column in x.T:
        gaps = scipy.spatial.distance.pdist(
            column[:, None] % (2 * np.pi) if angles else column[:, None]
        )
        squares += (np.minimum(gaps, 2 * np.pi - gaps) if angles else gaps) ** 2
    squares = squares[second - first > len(x) // 100]
    shares = np.geomspace(1, 50, 12) * max(5e-4, 20 / len(squares))
    radii = np.sqrt(np.quantile(squares, shares))
    return float(np.polyfit(np.log(radii), np.log(shares), 1)[0]) if radii[0] > 0 else 0.0


def lyapunov_exponent(
    model: Model,
    times: ArrayLike,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
) -> float:
    """The largest Lyapunov exponent of a single system without inputs, by Benettin's method.

    A nearby orbit is pulled back to the run before it can leave the linear range. The first
    tenth of `times` lets their separation turn to its fastest-growing direction.
    """
    run = simulate(model, times, parameters=parameters, initial=initial, progress=False)
    times = run["time"].values
    if len(times) < 20:
        raise ValueError(f"A Lyapunov exponent needs at least 20 times, not {len(times)}.")
    orbit = np.column_stack([run[name] for name in model.states])
    p = np.array(
        [[checks.number(v, k) for k, v in {**model.parameters, **(parameters or {})}.items()]]
    )
    direction = np.random.default_rng(0).standard_normal(orbit.shape[1])
    k, stride, growth, first = 0, 1, 0.0, None
    while k < len(times) - 1:
        if first is None and k >= len(times) // 10:
            first, growth = k, 0.0
        end = min(k + stride, len(times) - 1)
        gap = 1e-6 * (np.linalg.norm(orbit[k]) or 1.0)
        start = orbit[k] + gap * direction / np.linalg.norm(direction)
        drive = data.drive(model, times[k : end + 1], np.zeros((end - k + 1, 1, 0)))
        direction = integrate(model, drive, p, start[None])[-1, 0] - orbit[end]
        stretch = np.log(np.linalg.norm(direction) / gap)
        stride = min(2 * stride, len(times) // 20) if abs(stretch) < 1 else max(1, stride // 2)
        k, growth = end, growth + stretch
    return float(growth / (times[-1] - times[first]))
