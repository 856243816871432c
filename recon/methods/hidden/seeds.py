"""First guesses at a missing node's path, from what the measured nodes' equations leave over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ...data.experiments import drive
from ...problem.free_run import integrate
from ...util.checks import Array
from .collocation import Linearisation
from .layout import Layout
from .mesh import Mesh, read_phase
from .settings import ALIKE, MOST_TARGETS, STRONG, WEAKEST_TARGET


class Seed(NamedTuple):
    slot: int
    path: Array  # of its phase
    targets: Array
    weight: float = 0  # of its first link, where the residuals cannot tell it


def _pull(point: Linearisation, slot: int, value: float) -> Array:
    """Over (interval, node): the fall in cost per weight of a link from a node held at `value`."""
    at, iterate = point.layout, point.iterate.copy()
    iterate.x[:, slot, read_phase(at.mesh.problem.model)] = value
    links = np.zeros_like(iterate.active)
    links[:, slot] = True
    probe = Layout(at.mesh, links, at.nodes, np.zeros_like(at.free))
    terms = []
    for weight in (0, 1):
        iterate.coupling[:, slot] = weight
        terms.append(probe.evaluate(iterate)[:, : at.rows])
    pull = at.weight * point.residual * at.mesh.integral(terms[1] - terms[0])
    return pull.reshape(len(pull), len(at.nodes), -1).sum(axis=-1)


def _strongest(power: Array, nodes: Array) -> Array:
    order = np.argsort(-power)[:MOST_TARGETS]
    return nodes[order[power[order] >= WEAKEST_TARGET * power.max()]]


def _clock(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The time elapsed over all runs: at the samples, between them, and on an even grid."""
    elapsed = np.r_[0, np.cumsum(np.where(mesh.h > 0, mesh.h, np.median(mesh.h)))]
    middle = (elapsed[1:] + elapsed[:-1]) / 2
    return elapsed, middle, np.linspace(middle[0], middle[-1], len(middle))


def spectral(point: Linearisation, reach: dict[int, Array], size: float) -> Iterator[Seed]:
    """Oscillators at the strongest lines of the residuals, once each target's own phase is removed.

    `reach` gives, by free slot, which of the point's nodes it may act on.
    """
    mesh, nodes, slot = point.layout.mesh, point.layout.nodes, next(iter(reach))
    east, north, west, south = (_pull(point, slot, k * np.pi / 2) for k in range(4))
    elapsed, middle, even = _clock(mesh)
    signal = np.array([np.interp(even, middle, z) for z in (east - west + 1j * (north - south)).T])
    length = scipy.fft.next_fast_len(3 * len(even))
    lines = scipy.fft.fft(signal, length)
    frequency = 2 * np.pi * scipy.fft.fftfreq(length, even[1] - even[0])
    power = np.abs(lines) ** 2
    power = np.maximum(power - 5 * np.median(power[:, ::7], axis=1, keepdims=True), 0)
    total = np.array([allowed @ power for allowed in reach.values()])
    width, best = max(size, 2 * np.pi / elapsed[-1]), total.max()
    for _ in range(3):
        which, k = np.unravel_index(total.argmax(), total.shape)
        if total[which, k] <= STRONG * best:
            break
        slot = list(reach)[which]
        line = lines[:, k] * reach[slot] * (power[:, k] > 0)
        weights = np.real(line * np.exp(-0.5j * np.angle(line @ line)))
        weights *= np.sign(weights.sum())
        band = np.exp(-0.5 * ((frequency - frequency[k]) / width) ** 2)
        wave = scipy.fft.ifft(weights @ lines * band)[: len(even)]
        wave *= np.exp(-1j * frequency[k] * even)
        path = frequency[k] * elapsed + np.interp(elapsed, even, np.unwrap(np.angle(wave)))
        yield Seed(slot, path, _strongest(weights**2, nodes))
        total[:, np.abs(frequency - frequency[k]) < width] = 0


def locked(
    point: Linearisation, reach: dict[int, Array], size: float, line: Seed
) -> Iterator[Seed]:
    """Oscillators in step with a measured one, whose links to it leave no line of their own."""
    nodes, iterate = point.layout.nodes, point.iterate
    phases = iterate.x[:, nodes, read_phase(point.layout.mesh.problem.model)]
    likeness = np.mean(np.exp(1j * (line.path[:, None] - phases)), axis=0) * reach[line.slot]
    if np.abs(likeness[k := np.abs(likeness).argmax()]) > ALIKE:
        targets = np.r_[nodes[k], line.targets[line.targets != nodes[k]]]
        for lead in (-0.5, 0.5):
            yield Seed(line.slot, phases[:, k] + lead, targets, size)
    if len(line.targets) and line.targets[0] != nodes[k] or np.abs(likeness[k]) <= ALIKE:
        k = np.flatnonzero(nodes == line.targets[0])[0]
        yield Seed(line.slot, phases[:, k], line.targets[:1], size)


def started(point: Linearisation, like: Seed) -> Iterator[Seed]:
    """The node's free run from the first states of the user's `start`, if that gives any."""
    mesh, problem, slot = point.layout.mesh, point.layout.mesh.problem, like.slot
    first, paths = problem.unknowns[problem.index.initial[:, slot]], []
    if first.started.any():
        starts = np.where(np.isnan(first.guess), point.iterate.x[0, slot], first.guess)
        with problem.fallbacks.on_failure("dropped the `start` of a hidden node"):
            for e, start in zip(problem.experiments, starts, strict=True):
                along, p = drive(e.times, e.inputs[:, [slot]]), point.iterate.p[[slot]]
                paths.append(integrate(problem.model, along, p, start[None])[:, 0])
            yield Seed(slot, mesh.taken(paths)[:, read_phase(problem.model)], like.targets)
