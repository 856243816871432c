"""What a problem must satisfy before anything is compiled, and what a method may refuse of it."""

from collections.abc import Iterator

import numpy as np

from ..kernels import native
from ..util import checks
from ..util.checks import Array
from .problem import Problem


def validate(problem: Problem) -> None:
    model, noise = problem.model, problem.noise
    if unused := [name for name in model._unused if name not in noise.symbols]:
        raise ValueError(
            f"The parameter {unused[0]!r} is unused: it has no effect on the equations of "
            f"{checks.listing(model._written._observables)}, or on their noise. Use it or remove "
            "it."
        )
    for run, e in enumerate(problem.experiments if not noise.plain else ()):
        low, high = noise.limits(e.covariates)
        clipped, sides = noise.clipped(e.values, e.covariates)
        for c, (name, family) in enumerate(zip(model._observables, noise.families, strict=True)):
            y = e.series[c]
            seen, kind = ~np.isnan(y), model.noise.get(name)
            rule = f"under {kind} noise it must be {family.requirement}"
            allowed = family.allows(np.where(sides[..., c], np.ceil(clipped[..., c]), y))
            _require(problem, run, ~seen | allowed, y, repr(name), rule)
            ordered = ~(low[..., c] >= high[..., c])
            what = f"The lower limit of {name!r} in `censored`"
            _require(problem, run, ordered, low[..., c], what, "it must lie under the upper")
            if name not in noise.formulas:
                continue
            symbols, what = {s.name for s in noise.formulas[name].free_symbols}, f"{name!r}"
            rule = f"every sample of {what} needs a positive error bar"
            for k, column in enumerate(noise.covariates):
                values = e.covariates[..., k]
                usable = values > 0 if str(noise.formulas[name]) == column else np.isfinite(values)
                valid = ~seen | usable | (column not in symbols)
                _require(problem, run, valid, values, repr(column), rule)
            if not symbols & set(model.states) and not symbols & set(model.parameters):
                sigma = _sigma(problem, run, c)
                _require(problem, run, ~seen | (sigma > 0), sigma, repr(noise.texts[name]), rule)


def _sigma(problem: Problem, run: int, channel: int) -> Array:
    """Of a formula that holds no unknown, over (time, node)."""
    e, own = problem.experiments[run], len(problem.model._compiled.own)
    ones = np.ones(len(problem.model.parameters))
    p = [np.r_[ones, problem.constants(run, i)] for i in range(problem.links.nodes)]
    out, rows = np.empty(e.series[0].shape), np.zeros((len(e.series), 1 + own))
    for k, i in np.ndindex(out.shape):
        time = e.times.item(k)
        native.evaluate(problem.noise.sigma, time, np.ones(own), p[i], e.covariates[k, i], rows)
        out[k, i] = rows[channel, 0]
    return out


def _require(problem: Problem, run: int, valid: Array, values: Array, what: str, rule: str) -> None:
    for k, node in np.argwhere(~valid)[:1]:
        value = "missing" if np.isnan(values[k, node]) else f"{values[k, node]:g}"
        of = f" of {checks.nodes(labels)}" if (labels := problem.links.named(node[None])) else ""
        time = problem.experiments[run].times[k]
        place = f"in {problem.run_name(run)} at time {time:g}"
        raise ValueError(f"{what}{of} is {value} {place}, but {rule}.")


def _of_noise(problem: Problem) -> Iterator[str]:
    model = problem.model
    for name, kind in model.noise.items():
        if kind != "normal":
            yield f"the {kind!r} `noise` of {name!r}"
    for name in problem.noise.formulas:
        yield f"a formula or error bars in `measurement_noise`, as for {name!r}"
    yield from (f"`{name}`" for name in ("priors", "censored") if getattr(model, name))


def _of_motion(problem: Problem, switch_times: bool) -> Iterator[str]:
    model = problem.model
    code = model._compiled
    for name, kind in model.inputs.items():
        if name in model._marks:
            yield f"`increment`, as in {model._marks[name]!r}"
        elif kind in ("impulse", "cubic"):
            yield f"{kind!r} inputs such as {name!r}"
    for name, value in model.initial.items():
        if isinstance(value, str):
            yield f"an expression in `initial`, as for {name!r}"
    yield from (f"`{name}`" for name in ("per_run", "steady") if getattr(model, name))
    if model._layers:
        yield "layers in `coupling`"
    if not switch_times and any(z.has(*code.own) for z in code.switches):
        yield "a switch (`where`, `heaviside` or `sign`) whose time is a parameter"
    if any(e.replicated for e in problem.experiments):
        yield "replicates (a repeated time)"
    for own in (model, *problem.models):
        for name, value in own.constants.items():
            if name in own._by_node:
                yield f"a value by node of the constant {name!r}"
            elif value != model.constants[name]:
                yield f"a run's own value of the constant {name!r}"


def features(problem: Problem, switch_times: bool = False, noise: bool = True) -> list[str]:
    """What it has beyond plain series of a plain model. A mere seed may ignore `noise`."""
    found = [*_of_motion(problem, switch_times), *(_of_noise(problem) if noise else ())]
    return [*dict.fromkeys(found)]


def refuse_features(problem: Problem, method: str, advice: str, switch_times: bool = False) -> None:
    if found := features(problem, switch_times):
        raise ValueError(f"{method} cannot take {', nor '.join(found)}. {advice}")
