"""A fit's candidate links, each with its test."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inference.selection import chances, merged, resolved
from ..util import checks
from ..util.checks import Array

if TYPE_CHECKING:
    import networkx

    from .result import Fit


def _weights(fit: "Fit", layer: str | None) -> tuple[Array, Array]:
    """With their errors, over (target, source)."""
    assert fit.coupling is not None and fit.coupling_stderr is not None
    at = {} if layer is None else {"layer": layer}
    weight = fit.coupling.sel(at).values
    stderr = fit.coupling_stderr.sel(at).values
    if np.isnan(stderr).any():
        steps = max(2, fit.history.sizes["step"] // 5)
        late = fit.history["coupling"].sel(at).values[-steps:]
        wander = late.std(axis=0) + 1e-3 * np.abs(weight).max()
        stderr = np.where(np.isnan(stderr), wander, stderr)
    if "layer" in at or not fit.model._layers:
        return weight, stderr
    known = fit._layer_correlation
    correlation = None if known is None else known.values.transpose(2, 3, 0, 1)
    return merged(np.moveaxis(weight, 0, -1), np.moveaxis(stderr, 0, -1), correlation)


def tested(fit: "Fit", false_discoveries: float, layer: str | None) -> pd.DataFrame:
    """In order of target and source, which it gives by position."""
    from .result import ConvergenceWarning

    if fit.coupling is None:
        raise ValueError("This fit has no links: the model has no `coupling`.")
    if not 0 < checks.number(false_discoveries, "`false_discoveries`") < 1:
        raise ValueError(f"`false_discoveries` must be between 0 and 1, not {false_discoveries}.")
    if layer is not None:
        if not fit.model._layers:
            raise ValueError(f"There is no layer {layer!r}: the model's `coupling` names none.")
        checks.subset([layer], "layer", fit.model._layers)
    if not fit.converged:
        text = f"This fit has not converged, so its links cannot be trusted. {fit.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
    weight, stderr = _weights(fit, layer)
    columns = {"weight": weight, "stderr": stderr, "p": chances(weight, stderr)}
    columns["kept"] = resolved(weight, stderr, false_discoveries)
    target, source = at = np.nonzero(stderr > 0)
    return pd.DataFrame(
        {"source": source, "target": target} | {k: v[at] for k, v in columns.items()}
    )


def as_graph(fit: "Fit", table: pd.DataFrame, layer: str | None) -> "networkx.DiGraph":
    """Of the links that were `tested` and kept."""
    import networkx

    assert fit.coupling is not None
    labels = fit.coupling["target"].values.tolist()
    weights = fit.coupling.values
    graph = networkx.DiGraph()
    graph.add_nodes_from(labels)
    for j, i, weight, stderr, *_ in table[table["kept"]].itertuples(index=False):
        edge: dict[str, Any] = {"weight": weight, "stderr": stderr}
        if names := fit.model._layers * (layer is None):
            edge["layers"] = dict(zip(names, weights[:, i, j].tolist(), strict=True))
        graph.add_edge(labels[j], labels[i], **edge)
    return graph
