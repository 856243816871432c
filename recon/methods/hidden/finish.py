"""From the search's sketch to estimates on all the samples, with error bars and a verdict."""

from dataclasses import replace

import numpy as np
import scipy

from ...inference import selection as pruning
from ...inference.synchrony import judge_network, likeness
from ...problem.problem import Estimate, Task
from ...util import checks
from ...util.checks import Array
from .check import check_nodes
from .collocation import Linearised
from .descent import descend
from .layout import Layout
from .screening import FAINT, pruned
from .search import Search
from .sketch import Grid, Sketch

MOST_OFFERED = 1500  # unknowns


def _offer(search: Search) -> tuple[Sketch, Array, Array]:
    """Every candidate's estimate and error; those that may be there come into use."""
    sketch = search.screened(search.point.sketch)
    weight, error, size, _ = search.links
    offered = search.allowed & sketch.present & sketch.present[:, None]
    if offered.sum() > MOST_OFFERED * (1 + search.grid.task.symmetric):
        offered &= sketch.active | ~search.measured | ~search.measured[:, None]
    at = Layout(search.grid, offered, sketch.nodes, common=True)
    z, sd = pruned(Linearised(at, search.point.sketch), max(search.point.level, search.floor), size)
    weight[at.target, at.source], error[at.target, at.source] = z[at.link_index], sd[at.link_index]
    sketch = search.point.sketch.copy()
    sketch.active = offered & ~pruning.is_absent(weight, error, size)
    sketch.coupling *= sketch.active
    return sketch, weight, error


def _on_all_samples(task: Task, coarse: Grid, sketch: Sketch, order: Array) -> tuple[Grid, Sketch]:
    grid, pairs = (
        Grid(task, [slice(None)] * len(task.runs), coarse.free[order], coarse.q),
        np.ix_(order, order),
    )
    parts = zip(task.runs, coarse.rows, np.split(sketch.x[:, order], coarse.seams), strict=True)
    x = np.concatenate(
        [scipy.interpolate.CubicSpline(run.times[rows], x)(run.times) for run, rows, x in parts]
    )
    x = np.where(np.isnan(grid.data) | grid.free, x, grid.data)
    return grid, Sketch(
        sketch.p[order], sketch.coupling[pairs], sketch.active[pairs], x, sketch.present[order]
    )


def _weighted(grid: Grid, noise: Array) -> Grid:
    """With the noise found; states with noisy or missing samples join the unknown paths."""
    n, h = len(grid.q), np.median(grid.h)
    if np.isnan(noise).all():
        return grid
    q, r = np.nanmedian(noise[:, :n], axis=0), np.nanmedian(noise[:, n : 2 * n], axis=0)
    sampled = ~grid.free.all(axis=0)
    q = np.maximum(q, np.where(sampled, r, 0) / grid.h.sum())
    q = np.maximum(q, 1e-2 * grid.q * (q / grid.q).max())
    free = np.isnan(grid.data).any(axis=0) | (
        sampled & (r > np.maximum(0.05 * q * h, 1e-8 * grid.q))
    )
    return replace(grid, free=free, q=q, r=np.maximum(r, 1e-4 * q * h))


def _errors(point: Linearised, level: float) -> tuple[Array, Array]:
    """The standard errors, infinite along directions without information; a root of the rest."""
    unit = 1 / np.sqrt(point.normal[0].diagonal().clip(0) + 1e-6 * point.direct + 1e-300)
    curvature, axes = np.linalg.eigh(point.normal[0] * unit * unit[:, None])
    seen = curvature > 1e-8
    root = unit[:, None] * axes[:, seen] * np.sqrt(level / curvature[seen])
    blind = np.linalg.norm(axes[:, ~seen], axis=1) > 1e-3
    return np.where(blind, np.inf, np.linalg.norm(root, axis=1)), root


def in_step(task: Task, sketch: Sketch) -> bool:
    """Whether most measured nodes move as one."""
    alike = likeness(task.model, [sketch.x[:, task.measured]])
    return len(alike) > 1 and np.median(alike[np.triu_indices(len(alike), 1)]) > 0.95


def finish(task: Task, search: Search, order: Array) -> Estimate:
    sketch, weight, error = _offer(search)
    search.tick()
    weight, error = weight[np.ix_(order, order)], error[np.ix_(order, order)]
    grid, sketch = _on_all_samples(task, search.grid, sketch, order)
    point = Linearised(Layout(grid, sketch.active, sketch.nodes, common=True), sketch)
    point = descend(point, 3, 0.03, tick=search.tick)
    large = np.zeros(task.links.nodes)
    large[point.layout.nodes] = point.by_node / (search.cost_of(FAINT / 3) + 4 * point.rounding)
    check = check_nodes(grid, point.sketch, large)
    final_cost = point.cost / point.count
    least = 1e-3 * search.floor / point.cost  # as a share of the cost
    grid = _weighted(grid, check.noise)
    at = Layout(grid, sketch.active, sketch.nodes, common=True)
    point = Linearised(at, point.sketch)
    point = descend(point, 6, max(1 / point.count, min(least, 0.1)), tick=search.tick)
    if grid.free.sum() > search.grid.free[order].sum():  # the sources' paths are now denoised
        check = check_nodes(grid, point.sketch, large)
    # The quadrature's error leaves a pattern too, so one counts only if it is large.
    counts = large * check.pattern > 1
    wrong, misfit = counts & (check.pattern > 0.03), np.where(counts, check.unexplained, 0)
    level = point.cost * max(check.correlation / point.count, least)
    stderr, root = _errors(point, level)

    sketch, spread = point.sketch, np.zeros(point.sketch.x.shape)
    spread[:, at.free] = point.path_errors(root, point.cost / point.count)
    weight[sketch.active] = sketch.coupling[sketch.active]
    error[at.target, at.source] = stderr[at.link_index]
    by_node, absent = np.full(sketch.p.shape, np.inf), ~sketch.present
    by_node[at.moving] = stderr[at.parameter_index]
    if in_step(task, sketch):
        # All that is left to go by is a transient or noise, which many networks fit alike.
        error[:], by_node[~task.measured] = np.inf, np.inf
    sketch.x[:, absent] = spread[:, absent] = np.nan
    weight[absent] = weight[:, absent] = 0
    error[absent] = error[:, absent] = np.inf
    values = np.clip(task.gathered(sketch.p, weight), *task.bounds.T)
    stderr, states = task.gathered(by_node, error), np.split(sketch.x, grid.seams)
    vague = stderr > np.maximum(np.abs(values), np.where(task.guess, np.abs(task.guess), 1e300))
    message, unidentifiable = judge_network(task, values, stderr, vague, misfit, wrong, states)
    if len(found := np.flatnonzero(sketch.present & ~task.measured)):
        message += f" Hidden and inferred: {checks.nodes(task.links.named(found))}."
    if absent.any():
        message += f" The data shows no trace of {checks.nodes(task.links.named(absent))}."
    n, noise = len(grid.q), np.where(task.given_noise > 0, task.given_noise, check.noise)
    converged = not (wrong.any() or (absent.any() and misfit.any()))
    rows = [
        (task.gathered(p[order], links[np.ix_(order, order)]), c) for p, links, c in search.trail
    ]
    rows = [(task.guess, np.nan), *rows, (values, final_cost)]
    history, cost = map(np.array, zip(*rows, strict=True))
    return Estimate(
        "default", values, states, np.arange(len(rows)), history, cost, converged, message,
        stderr=stderr, states_stderr=np.split(spread, grid.seams), residuals=check.residuals,
        process_noise=noise[:, :n] / 2, measurement_noise=np.sqrt(noise[:, n:]),
        unidentifiable=unidentifiable,
    )  # fmt: skip
