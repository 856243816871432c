"""How well a network was found."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..data.graphs import aligned, node_index, read_graph
from ..util import checks
from ..util.checks import Array
from .result import Fit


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
    cap = np.abs(truth).max()
    distance = np.array([np.minimum(np.abs(s * ours - theirs), cap).sum(axis=0) for s in signs])
    i, j = scipy.optimize.linear_sum_assignment(distance.min(axis=0))
    sign, matched = np.ones(len(own)), np.flatnonzero(hidden)[i]
    place[matched], sign[matched] = spare[j], np.array(signs)[distance[:, i, j].argmin(axis=0)]
    flips, kept = np.outer(sign, sign), np.flatnonzero(place >= 0)
    states = fit.states.copy()
    for name in set(fit.model.angles) & set(states):
        states[name] = states[name] + np.pi * xr.DataArray(sign < 0, dims="node")
    history = fit.history.assign(coupling=fit.history["coupling"] * flips)
    members = fit.__getstate__() | {
        "states": states,
        "history": history,
        "coupling": fit.coupling * flips,
    }

    def renamed(name: str, member: Any) -> Any:
        for dim in {"node", "target", "source"} & set(getattr(member, "dims", ())):
            member = member.isel({dim: kept}).assign_coords({dim: (dim, labels[place[kept]])})
            member = member.reindex({dim: labels}, fill_value=0 if name == "coupling" else np.nan)
        untested = name == "coupling_stderr" and fit.method == "default"
        return member.fillna(np.inf) if untested else member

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
    """The paper's accuracy as printed, which passes a link that is off by up to 1 - `rho`.

    `estimated` and `true` are as in `accuracy`.
    """
    return accuracy(estimated, true, 1 - rho)


def precision_recall(estimated: Any, true: Any) -> tuple[float, float]:
    """The share of found links that are real, and of real links that are found; 1 if none.

    `estimated` and `true` are as in `accuracy`. Every non-zero entry counts as a link, so pass the
    Fit or its `graph()`, not `coupling`.
    """
    found, real = (matrix != 0 for matrix in _matrices(estimated, true, supported=True))
    precision = float(real[found].mean()) if found.any() else 1.0
    recall = float(found[real].mean()) if real.any() else 1.0
    return precision, recall
