"""The system that the engines run: a model with what its increments and cubic inputs need.

An increment is an expression less its *lag*. That is a further state, which stands still, and which
an impulse called a *mark* sets to the expression just after each sample of the output. A cubic
input is followed by its slope. None of their names is one that a user could write.
"""

from typing import TYPE_CHECKING, Any

import sympy

from .functions import increment

if TYPE_CHECKING:
    from .model import Model


def changes(model: "Model") -> dict[str, Any]:
    """To the model's members."""
    equations, outputs, coupling, first, seeds = map(dict, model._parsed)
    inputs: dict[str, str] = {}
    for name, kind in model.inputs.items():
        inputs |= {name: kind, f"{name}'": "slope"} if kind == "cubic" else {name: kind}
    lags, marks = {}, {}
    for name, output in outputs.items():
        for change in sorted(output.atoms(increment), key=str):
            (counted,) = change.args
            mark = f"a sample of {name}"
            lag = f"{counted} at the last {name}"
            marks[mark] = name
            lags[lag] = counted
            equations[lag] = (counted - sympy.Symbol(lag)) * sympy.Symbol(mark)
            outputs[name] = outputs[name].xreplace({change: counted - sympy.Symbol(lag)})
    zeros = dict.fromkeys(lags, 0.0)
    settled = dict.fromkeys(lags if model.steady else (), sympy.S.Zero)
    return {
        "equations": equations,
        "inputs": inputs | dict.fromkeys(marks, "impulse"),
        "initial": {**model.initial, **zeros},  # until the mark at the first time
        "steady": {**model.steady, **zeros} if model.steady else {},
        "_parsed": (equations, outputs, coupling, first | settled, seeds | settled),
        "_lags": lags,
        "_marks": marks,
        "_counters": _counters(model, lags),
    }


def _counters(model: "Model", lags: dict[str, sympy.Expr]) -> set[str]:
    """The names that nothing reads but increments."""
    equations, outputs, coupling, *_ = model._parsed
    read = [*equations.values(), *coupling.values()]
    read += [e.replace(increment, lambda _: sympy.Dummy()) for e in outputs.values()]
    names = {s.name.removesuffix("_j") for e in read for s in e.free_symbols}
    return {s.name for e in lags.values() for s in e.free_symbols} - names
