"""The verdict on a network's default fit, in plain words."""

import numpy as np

from ..data.graphs import supported
from ..model import Model
from ..problem.problem import Task
from ..util import checks
from ..util.checks import Array, listing


def judge_network(
    task: Task,
    values: Array,
    stderr: Array,
    vague: Array,
    misfit: Array,
    wrong: Array,
    states: list[Array],
) -> tuple[str, list[str]]:
    """The message and the unidentifiable names, given each node's misfit."""
    sentences = []

    def named(nodes: Array) -> str:
        return checks.nodes(task.links.named(nodes))

    if wrong.any():
        sentences.append(
            f"The model does not explain the data of {named(wrong)}: the residuals keep a pattern, "
            f"and free runs miss up to {misfit.max():.2%} of the spread. The model is wrong, a "
            "link or node is missing (see `hidden_nodes`), or the fit is in a local minimum."
        )
    elif misfit.max() > 1e-3:
        sentences.append(
            f"The model does not explain the data fully: it leaves a misfit of up to "
            f"{misfit.max():.2%} of the spread at {named(misfit > 0)}. Their error bars "
            "allow for it. A link, a term or a node (see `hidden_nodes`) may be missing."
        )
    else:
        rest = "are tiny" if misfit.any() else "look like noise"
        sentences.append(f"The model explains the data: the residuals {rest}.")

    weight, error = values[task.link_index], stderr[task.link_index]
    real = np.abs(weight[supported(weight, error, 0.01)])
    loose = np.isinf(error) | (error > (np.median(real) if len(real) else np.inf))
    quiet, locked = _quiet_and_locked(task, states)
    if quiet.any():
        sentences.append(
            f"The signal is quiet at {named(quiet)}, which widens the error bars there."
        )
    if locked.any():
        sentences.append(
            f"The {named(locked)} are synchronised, so only noise or a transient can tell their "
            "links apart."
        )
        loose |= locked[task.links.source] & ~supported(weight, error, 0.01) & (not len(real))
    if loose.any():
        into = named(np.unique(task.links.target[loose]))
        sentences.append(f"Some links into {into} cannot be told apart.")
    names = list(dict.fromkeys(task.names[vague & (task.names != "coupling")]))
    if names:
        sentences.append(f"This data cannot fix {listing(names)} at every node; see `stderr`.")
    return " ".join(sentences), names + ["coupling"] * bool(loose.any())


def _late(model: Model, states: list[Array]) -> tuple[Array, bool]:
    """What the coupling reads, past any transient, and whether it is an angle."""
    a = (model._compiled.source_states or [0])[0]
    late = np.concatenate([x[len(x) // 10 :: len(x) // 4000 + 1, :, a] for x in states])
    return late, model.states[a] in model.angles


def likeness(model: Model, states: list[Array]) -> Array:
    """Over pairs of nodes: 1 if they move in step, and near 0 if they move apart."""
    late, is_angle = _late(model, states)
    if is_angle:
        return np.abs(np.exp(-1j * late).T @ np.exp(1j * late)) / len(late)
    return np.abs(np.atleast_2d(np.corrcoef(late.T)))


def _quiet_and_locked(task: Task, states: list[Array]) -> tuple[Array, Array]:
    """Which nodes hardly move, and which move in step with another."""
    (late, is_angle), alike = _late(task.model, states), likeness(task.model, states)
    quiet = (late.std(axis=0) < 0.6 * np.nanquantile(late.std(axis=0), 0.9)) & (not is_angle)
    np.fill_diagonal(alike, 0)
    return quiet, (alike > 0.995).any(axis=1) & ~quiet
