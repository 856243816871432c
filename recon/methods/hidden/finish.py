"""From collocation's search to a sketch; or to estimates, for clusters too large to filter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...inference import selection
from ...inference.assembly import Assembly, Closed
from ...inference.covariance import correlations, covariance
from ...inference.estimate import Estimate
from ...inference.optimiser import Stop
from ...inference.optimum import Block
from ...inference.series import Series
from ...inference.settings import ROUGH_RESOLUTION
from ...problem.problem import Problem
from ...util.checks import TINY, Array
from .check import check_nodes
from .collocation import Linearisation
from .descent import descend
from .layout import Layout
from .mesh import Mesh, Reconstruction
from .screening import pruned
from .search import Search
from .settings import CLEAR_PATTERN, FAINT, MOST_OFFERED, ON_ALL_SAMPLES
from .sketch import Sketch

NOISELESS = 1e-8  # of a state's variance: the quadrature is no better
NOISY = 0.05  # of the variance that process noise adds in a step: samples with less count as exact


class Offer(NamedTuple):
    """Over (target, source): every candidate's estimate and error, and those that may be there."""

    weight: Array
    error: Array
    active: Array

    def taken(self, search: Search) -> Reconstruction:
        iterate = search.point.iterate.copy()
        iterate.active = self.active
        iterate.coupling *= self.active
        return iterate


def offered(search: Search) -> Offer:
    iterate = search.screened(search.point.iterate)
    weight, error, size, _ = search.links
    allowed = search.allowed & iterate.present & iterate.present[:, None]
    if allowed.sum() > MOST_OFFERED * (1 + search.mesh.problem.symmetric):
        allowed &= iterate.active | ~search.measured | ~search.measured[:, None]
    at = Layout(search.mesh, allowed, iterate.nodes, common=True)
    level = max(search.point.level, search.floor)
    z, sd = pruned(Linearisation(at, search.point.iterate), level, size)
    weight[at.target, at.source], error[at.target, at.source] = z[at.link_index], sd[at.link_index]
    return Offer(weight, error, allowed & ~selection.is_absent(weight, error, size))


def _on_all_samples(
    problem: Problem, coarse: Mesh, iterate: Reconstruction, order: Array
) -> tuple[Mesh, Reconstruction]:
    mesh = Mesh(problem, [slice(None)] * len(problem.experiments), coarse.free[order], coarse.q)
    pairs = np.ix_(order, order)
    paths = np.split(iterate.x[:, order], coarse.seams)
    runs = zip(problem.experiments, coarse.rows, paths, strict=True)
    x = np.vstack([scipy.interpolate.CubicSpline(e.times[k], x)(e.times) for e, k, x in runs])
    x = np.where(np.isnan(mesh.data) | mesh.free, x, mesh.data)
    links = iterate.coupling[pairs], iterate.active[pairs]
    return mesh, Reconstruction(iterate.p[order], *links, x, iterate.present[order])


def _weighted(mesh: Mesh, variances: Array) -> Mesh:
    """With the noise found; states with noisy or missing samples join the unknown paths."""
    n, h = len(mesh.q), np.median(mesh.h)
    if np.isnan(variances).all():
        return mesh
    q, r = np.nanmedian(variances[:, :n], axis=0), np.nanmedian(variances[:, n : 2 * n], axis=0)
    sampled = ~mesh.free.all(axis=0)
    q = np.maximum(q, np.where(sampled, r, 0) / mesh.h.sum())
    q = np.maximum(q, 1e-2 * mesh.q * (q / mesh.q).max())
    noisy = sampled & (r > np.maximum(NOISY * q * h, NOISELESS * mesh.q))
    free = np.isnan(mesh.data).any(axis=0) | noisy
    return replace(mesh, free=free, q=q, r=np.maximum(r, 1e-4 * q * h))


def sketched(search: Search, offer: Offer) -> Sketch:
    """On all the samples, and with the noise unknown."""
    problem = search.mesh.problem
    links = problem.links
    mesh, iterate = _on_all_samples(
        problem, search.mesh, offer.taken(search), np.arange(links.nodes)
    )
    values = problem.gathered(iterate.p, iterate.coupling)
    states = np.split(np.where(iterate.present[:, None], iterate.x, np.nan), mesh.seams)
    variances = np.full(problem.index.noise.shape, np.nan)
    active = iterate.active[links.target, links.source]
    return Sketch(problem, values, states, variances, iterate.present, active)


def finish(problem: Problem, search: Search, order: Array, offer: Offer) -> Estimate:
    iterate = offer.taken(search)
    search.tick()
    weight, error = offer.weight[np.ix_(order, order)], offer.error[np.ix_(order, order)]
    mesh, iterate = _on_all_samples(problem, search.mesh, iterate, order)
    point = Linearisation(Layout(mesh, iterate.active, iterate.nodes, common=True), iterate)
    point = descend(point, ON_ALL_SAMPLES, search.tick)
    large = np.zeros(problem.links.nodes)
    large[point.layout.nodes] = point.by_node / (search.cost_of(FAINT / 3) + 4 * point.rounding)
    check = check_nodes(mesh, point.iterate, large)
    final_cost = point.cost / point.count
    least = 1e-3 * search.floor / point.cost  # as a share of the cost
    mesh = _weighted(mesh, check.variances)
    at = Layout(mesh, iterate.active, iterate.nodes, common=True)
    point = Linearisation(at, point.iterate)
    point = descend(point, Stop(6, share=min(least, 0.1), deviance=1), search.tick)
    if mesh.free.sum() > search.mesh.free[order].sum():  # paths moved
        check = check_nodes(mesh, point.iterate, large)
    # The quadrature's error leaves a pattern too, so one counts only if it is large.
    scores = {i: own.excusing("size") for i, own in check.scores.items()}
    for i in (i for i, own in check.scores.items() if not large[i] * own.pattern > 1):
        scores[i] = scores[i].excusing("shape")
    level = point.cost * max(check.correlation_lag / point.count, least)
    errors = covariance(point.normal[0], 1e-6 * point.direct + TINY, ROUGH_RESOLUTION)
    stderr, iterate = np.sqrt(level * errors.variance), point.iterate
    spread = np.zeros(iterate.x.shape)
    spread[:, at.free] = point.path_errors(level * errors.matrix, point.cost / point.count)
    weight[iterate.active] = iterate.coupling[iterate.active]
    error[at.target, at.source] = stderr[at.link_index]
    by_node, absent = np.full(iterate.p.shape, np.inf), ~iterate.present
    by_node[at.moving] = stderr[at.parameter_index]
    iterate.x[:, absent] = spread[:, absent] = np.nan
    weight[absent] = weight[:, absent] = 0
    error[absent] = error[:, absent] = np.inf
    values = np.clip(problem.gathered(iterate.p, weight), *problem.coefficients.bounds.T)
    rows = [(problem.gathered(p[order], A[np.ix_(order, order)]), c) for p, A, c in search.trail]
    # Where a node was sought in vain, any misfit may be its trace.
    traces = [i for i, s in scores.items() if s.pattern > (0 if absent.any() else CLEAR_PATTERN)]
    among = np.eye(problem.parameter_rows.max(initial=-1) + 1)
    moving = problem.parameter_rows[at.moving]
    among[np.ix_(moving, moving)] = errors.matrix[np.ix_(at.parameter_index, at.parameter_index)]
    variance = problem.gathered(by_node, error) ** 2
    scale = np.maximum(np.abs(values), problem.gathered(check.scale, 0 * weight))
    block = Block(np.arange(len(values)), values, variance, correlations(among[None])[0], scale)
    results = Assembly(problem)
    results.add([*range(problem.links.nodes)], Closed(block, final_cost))
    results.variances = check.variances
    states, stderr = (np.split(x, mesh.seams) for x in (iterate.x, spread))
    results.series = Series(states, stderr, check.residuals)
    results.scores = scores
    found = results.estimate([(problem.coefficients.guess, np.nan), *rows])
    found.events["missing_node"] = np.array(traces)
    return found
