"""The verdict on a network's default fit, in plain words."""

import numpy as np

from .. import checks
from ..checks import Array, listing
from ..network import supported
from ..task import Task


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
            f"The model does not explain the data of {named(wrong)}: the "
            f"residuals keep a pattern, and free runs miss up to {misfit.max():.0%} of the spread. "
            "The model is wrong, a link or node is missing (see `hidden_nodes`), or the fit is in a "
            "local minimum."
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
            f"The {named(locked)} are synchronised, which widens their links' error bars."
        )
        loose |= locked[task.links.source] & ~supported(weight, error, 0.01) & (not len(real))
    if loose.any():
        into = named(np.unique(task.links.target[loose]))
        sentences.append(f"Some links into {into} cannot be told apart.")
    names = list(dict.fromkeys(task.names[vague & (task.names != "coupling")]))
    if names:
        sentences.append(f"This data cannot fix {listing(names)} at every node; see `stderr`.")
    return " ".join(sentences), names + ["coupling"] * bool(loose.any())


def _quiet_and_locked(task: Task, states: list[Array]) -> tuple[Array, Array]:
    """Which nodes hardly move, and which move in step with another, in what the coupling reads."""
    a = (task.model._compiled.source_states or [0])[0]
    late = np.concatenate([x[len(x) // 10 :: len(x) // 4000 + 1, :, a] for x in states])
    if task.model.states[a] in task.model.angles:
        phases = np.exp(1j * late)
        spread, likeness = np.ones(late.shape[1]), np.abs(phases.conj().T @ phases) / len(late)
    else:
        spread, likeness = late.std(axis=0), np.abs(np.atleast_2d(np.corrcoef(late.T)))
    quiet = spread < 0.6 * np.nanquantile(spread, 0.9)
    np.fill_diagonal(likeness, 0)
    return quiet, (likeness > 0.995).any(axis=1) & ~quiet
