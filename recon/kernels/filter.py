"""An extended Kalman filter for one node, which carries its sensitivity to the unknowns."""

from functools import cache
from typing import Any, NamedTuple

from ..util.checks import Array
from .belief import (
    Belief,
    Channels,
    Innovations,
    Parts,
    carry_covariance,
    carry_sensitivity,
    multiply,
    parts,
    scratch,
    update,
)
from .cache import inline, part, specialised
from .integrator import DORMAND_PRINCE, ELAPSED, ROWS, SLOPE, SLOTS, WORK, Solver, stepper
from .interface import Code, Drive, Pointer, at, bare, call, nearby, put_back, read_inputs
from .lanes import WIDTH, Extent, load, single, store


class Sources(NamedTuple):
    """Links into the node, from sources whose paths are taken as known."""

    path: Array  # (time, value or rate, state that the coupling reads, link)
    p: Array  # (parameter, link)
    weight: Array
    links: int


class System(NamedTuple):
    p: Array
    drive: Drive
    reference: Array  # (time, state): a path to linearise about, if `guided`
    guided: bool
    acting: Sources  # those that move the node
    offered: Sources  # those that have columns in S: the same, or more with no weight yet


class Record(NamedTuple):
    """What the smoother needs; empty arrays if it is not to run."""

    x: Array  # by time, after its samples
    P: Array
    S: Array
    transition: Array  # from the time before
    gain: Array  # by sample
    h: Array


@inline
def _evaluate(
    function: Any, code: Code, system: System, links: Sources, k: int, elapsed: float, x: Pointer,
    out: Pointer,
) -> None:  # fmt: skip
    drive = system.drive
    read_inputs(drive, code.inputs, 1, k, 0, elapsed)
    t, interval = drive.times[k] + elapsed, drive.times[k + 1] - drive.times[k]
    path = at(links.path, 2 * k * code.read * links.links)
    p, weight = links.p, links.weight
    call(
        function, (t, x, system.p, drive.now, links.links, elapsed, interval, path, p, weight, out)
    )


@part
def _slope(both: tuple[Code, System], k: int, elapsed: float, y: Pointer, out: Pointer) -> None:
    code, system = both
    _evaluate(code.tangent, code, system, system.acting, k, elapsed, y, out)


@inline
def _watched(both: tuple[Code, System], k: int) -> int:
    """The states, and Phi's diagonal: a state at rest would hide its stiffness."""
    code = both[0]
    return k if k < code.n else code.size + (k - code.n) * (code.width + 1)


_step = stepper(_slope, DORMAND_PRINCE, _watched)


@part
def _forecast(
    code: Code, system: System, s: Solver, b: Parts, transition: Pointer, recording: bool, k: int,
    limit: float,
) -> bool:  # fmt: skip
    """Carry the belief from time k to the next."""
    n, width, y, clock = code.n, code.width, s.rows, s.clock
    M, size = at(y, code.size), code.size + n * width
    interval, clock[ELAPSED] = system.drive.times[k + 1] - system.drive.times[k], 0.0
    if system.guided:
        for i in range(n):
            b.offset[i], y[i] = y[i] - system.reference[k * n + i], system.reference[k * n + i]
    while clock[ELAPSED] < interval:
        first = clock[ELAPSED] == 0
        for i in range(n):
            b.prior[i] = y[i]
            for c in range(0, width, WIDTH):
                store(M, i * width + c, single(1.0, i - c))
        _slope((code, system), k, clock[ELAPSED], y, at(y, SLOPE * size))
        h = _step((code, system), k, s, Extent(size, n, 2 * n), interval)
        if h == 0 or clock[WORK] > limit:
            return False
        carry_covariance(code, M, h, b)
        if system.guided:
            multiply(code, M, b.offset, 1, b.gain)
            _copy(b.gain, n, b.offset)
        if code.coupled and b.columns:
            for i in range(n):
                b.prior[i] = (b.prior[i] + y[i]) / 2
            middle = clock[ELAPSED] - h / 2
            _evaluate(
                code.link_columns, code, system, system.offered, k, middle, b.prior, b.forcing
            )
        carry_sensitivity(code, M, h, b)
        if recording and first:
            for i in range(n):
                _copy(at(M, i * width), n, at(transition, i * n))
        elif recording:
            multiply(code, M, transition, n, b.product)
            _copy(b.product, n * n, transition)
    return True


@inline
def _copy(source: Pointer, count: int, out: Pointer) -> None:
    for i in range(count):
        out[i] = source[i]


@cache
def compiled(code: Code) -> Any:
    """The filter of one model, with its equations inlined and its loops unrolled."""
    rows, room = ROWS * (code.size + code.n * code.width), scratch(code)

    def advance(
        arguments: tuple[System, Solver, Belief, Channels, Innovations, Record],
        first: int,
        pause: float,
        limit: float,
    ) -> tuple[int, bool]:
        """Filter from time `first` on; return the next time to do, and whether all is well.

        It returns early once it has taken `pause` steps in all, and fails at `limit`.
        """
        last, recording = len(arguments[0].drive.times), len(arguments[5].x) > 0
        keeps_S = arguments[5].S.size > 0
        system, kept, held, seen, out, record = bare(arguments)
        s = Solver(nearby(kept.rows, rows), kept.atol, kept.rtol, nearby(kept.clock, SLOTS))
        b = parts(code, held, nearby(held.P, room))
        n, y, drive, k, well = code.n, s.rows, system.drive, first, True
        while k < last and s.clock[WORK] <= pause:
            transition, most = at(record.transition, k * n * n), min(limit, s.clock[WORK] + 1e6)
            if k and not _forecast(code, system, s, b, transition, recording, k - 1, most):
                well = False
                break
            for i in range(n):
                b.prior[i], y[i] = y[i], y[i] + b.offset[i]
            if seen.first[k] < seen.first[k + 1]:
                read_inputs(drive, code.inputs, 1, k, 0, 0.0)
                call(code.observe, (drive.times[k], b.prior, system.p, drive.now, b.rows))
            for j in range(seen.first[k], seen.first[k + 1]):
                update(code, y, b, seen, out, j)
                if recording:
                    for i in range(n):
                        record.gain[j * n + i] = b.gain[i] / out.variance[j]
                        record.h[j * n + i] = b.rows[seen.channel[j] * (1 + code.own) + 1 + i]
            if recording:
                _copy(y, n, at(record.x, k * n))
                _copy(b.P, n * n, at(record.P, k * n * n))
                for c in range(0, n * b.columns * keeps_S, WIDTH):
                    store(record.S, k * n * b.columns + c, load(b.S, c))
            k += 1
        put_back(y, code.size, kept.rows)
        put_back(s.clock, SLOTS, kept.clock)
        put_back(b.P, n * n, held.P)
        return k, well

    return specialised(advance, code.__name__)
