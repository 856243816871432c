"""First guesses at a missing node's path, from what the measured nodes' equations leave over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ...model import Model
from ...util.checks import Array
from .collocation import Linearised
from .layout import Layout
from .sketch import Grid

MOST_TARGETS = 10


class Seed(NamedTuple):
    slot: int
    path: Array  # of the state that the coupling reads
    targets: Array
    weight: float = 0  # of its first link, where the residuals cannot tell it


def phase_of(model: Model) -> int | None:
    """The angle that the coupling reads, if the model is one of phase oscillators."""
    read = [a for a in model._compiled.source_states if model.states[a] in model.angles]
    return read[0] if read else None


def read_state(model: Model) -> int:
    phase = phase_of(model)
    return (model._compiled.source_states or [0])[0] if phase is None else phase


def _pull(point: Linearised, slot: int, value: float) -> Array:
    """Over (interval, node): the fall in cost per weight of a link from a node held at `value`."""
    at, sketch = point.layout, point.sketch.copy()
    sketch.x[:, slot, read_state(at.grid.task.model)] = value
    links = np.zeros_like(sketch.active)
    links[:, slot] = True
    probe = Layout(at.grid, links, at.nodes, np.zeros_like(at.free))
    terms = []
    for weight in (0, 1):
        sketch.coupling[:, slot] = weight
        terms.append(probe.evaluate(sketch)[:, : at.rows])
    pull = at.weight * point.residual * at.grid.integral(terms[1] - terms[0])
    return pull.reshape(len(pull), len(at.nodes), -1).sum(axis=-1)


def _strongest(power: Array, nodes: Array) -> Array:
    order = np.argsort(-power)[:MOST_TARGETS]
    return nodes[order[power[order] >= 0.01 * power.max()]]


def _clock(grid: Grid) -> tuple[Array, Array, Array]:
    """The time elapsed over all runs: at the samples, between them, and on an even grid."""
    elapsed = np.r_[0, np.cumsum(np.where(grid.h > 0, grid.h, np.median(grid.h)))]
    middle = (elapsed[1:] + elapsed[:-1]) / 2
    return elapsed, middle, np.linspace(middle[0], middle[-1], len(middle))


def spectral(point: Linearised, reach: dict[int, Array], size: float) -> Iterator[Seed]:
    """Oscillators at the strongest lines of the residuals, once each target's own phase is removed.

    `reach` gives, by free slot, which of the point's nodes it may act on.
    """
    grid, nodes, slot = point.layout.grid, point.layout.nodes, next(iter(reach))
    east, north, west, south = (_pull(point, slot, k * np.pi / 2) for k in range(4))
    elapsed, middle, even = _clock(grid)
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
        if total[which, k] <= 0.3 * best:
            break
        slot = list(reach)[which]
        line = lines[:, k] * reach[slot] * (power[:, k] > 0)
        weights = np.real(line * np.exp(-0.5j * np.angle(line @ line)))
        weights *= np.sign(weights.sum())
        band = np.exp(-0.5 * ((frequency - frequency[k]) / width) ** 2)
        wave = scipy.fft.ifft(weights @ lines * band)[: len(even)] * np.exp(
            -1j * frequency[k] * even
        )
        path = frequency[k] * elapsed + np.interp(elapsed, even, np.unwrap(np.angle(wave)))
        yield Seed(slot, path, _strongest(weights**2, nodes))
        total[:, np.abs(frequency - frequency[k]) < width] = 0


def locked(point: Linearised, reach: dict[int, Array], size: float, line: Seed) -> Iterator[Seed]:
    """Oscillators in step with a measured one, whose links to it leave no line of their own."""
    nodes, sketch = point.layout.nodes, point.sketch
    phases = sketch.x[:, nodes, read_state(point.layout.grid.task.model)]
    likeness = np.mean(np.exp(1j * (line.path[:, None] - phases)), axis=0) * reach[line.slot]
    if np.abs(likeness[k := np.abs(likeness).argmax()]) > 0.5:
        targets = np.r_[nodes[k], line.targets[line.targets != nodes[k]]]
        for lead in (-0.5, 0.5):
            yield Seed(line.slot, phases[:, k] + lead, targets, size)
    if len(line.targets) and line.targets[0] != nodes[k] or np.abs(likeness[k]) <= 0.5:
        k = np.flatnonzero(nodes == line.targets[0])[0]
        yield Seed(line.slot, phases[:, k], line.targets[:1], size)


def principal(point: Linearised, reach: dict[int, Array]) -> Iterator[Seed]:
    """For any model: the residuals' main component, as wide as the measured nodes' paths."""
    grid, nodes = point.layout.grid, point.layout.nodes
    paths = point.sketch.x[:, nodes, read_state(grid.task.model)]
    mean, spread = paths.mean(), paths.std(axis=0).max()
    low, high = (_pull(point, next(iter(reach)), mean + k * spread) for k in (-1, 1))
    pull = high - low - np.mean(high - low, axis=0)
    # Only what is as slow as the measured paths can be a node's.
    pull = scipy.ndimage.gaussian_filter1d(
        pull, 0.4 * paths.std() / np.diff(paths, axis=0).std(), axis=0
    )
    slot = max(reach, key=lambda slot: reach[slot] @ np.sum(pull**2, axis=0))
    shapes, _, weights = np.linalg.svd(pull * reach[slot], full_matrices=False)
    elapsed, middle, _ = _clock(grid)
    shape = np.interp(elapsed, middle, shapes[:, 0] / shapes[:, 0].std())
    for sign in np.sign(weights[0].sum()) * np.array([1, -1]):
        yield Seed(slot, mean + sign * spread * shape, _strongest(weights[0] ** 2, nodes))
