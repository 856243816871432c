"""The user's equations, checked and parsed."""

import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache, partial
from types import MappingProxyType
from typing import Any
from unicodedata import normalize

import sympy
from numpy.typing import ArrayLike

from ..util import checks, refusals
from . import fields
from .compiled import Compiled
from .definitions import defined
from .functions import increment, positive, sign
from .parsing import NAME, Definition, is_name, parse
from .priors import Prior
from .typesetting import latex

MOST_NAMES = 20_000
# These label the axes and columns of results.
_RESERVED = {"t", "time", "node", "run"}
_RESERVED_IN = {"parameters": {"step", "cost", "coupling"}, "define": {"pi"}}


class Model:
    """Differential equations with unknown parameters. Immutable; each argument is an attribute.

    Parameters
    ----------
    equations
        The time derivative of each state, as text, under a key such as "x", "dx/dt" or "x'". `t` is
        time and `^` or `**` a power.
    parameters
        The unknowns, with starting guesses. One that has `bounds` may be None.
    define
        Named expressions, which any text of the model may use, other definitions too.
    constants
        Known numbers. Changing one does not recompile. In a network, a list gives one by node.
    inputs
        Names of measured drives, linear between samples; or a dict from each name to
        "linear", "cubic", "hold" or "impulse". A sample of an impulse is an amount given at once.
    outputs
        Measured functions of the state. `increment(C)` is the change in C since that output's
        previous sample, or since the run's start.
    coupling
        Makes a network: node i's equation gains `sum_j A[i, j] * term`, where `x_j` is the
        source's `x`. A dict of terms in a term's place names layers, each with a matrix of its own.
    shared
        The parameters that all nodes of a network have in common.
    angles
        States or outputs, in radians, that are defined only up to whole turns.
    bounds
        `(low, high)` by parameter, with None for no limit; the key "coupling" bounds A.
    initial
        States known at a run's start: numbers, or text over parameters and constants.
    initial_time
        When each run starts, and `initial` holds. Left out, at its first row.
    noise
        By state or output: "normal", "lognormal", "student", "poisson" or "negative_binomial".
    per_run
        The parameters that differ from run to run.
    priors
        By parameter, a frozen `scipy.stats.norm`, `lognorm` or `laplace`.
    steady
        True starts each run at the steady state of its first inputs and constants. A dict gives
        what held before the run instead: for an input, a constant or `t`, a number or another's
        name; and for a state, where it settles from, which is otherwise 1. In `initial`, a state's
        name then means its steady value.
    censored
        By state or output, the limits of detection `(low, high)`: numbers, None, or names of data
        columns. A sample at or past a limit says only that.

    Examples
    --------
    >>> model = recon.Model({"A": "-k1*A", "B": "k1*A - k2*B"}, {"k1": 1, "k2": 0.2})
    >>> model.states
    ('A', 'B')
    """

    equations: Mapping[str, str]
    parameters: Mapping[str, float]
    constants: Mapping[str, Any]
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    coupling: Mapping[str, Any]
    shared: tuple[str, ...]
    angles: tuple[str, ...]
    bounds: Mapping[str, tuple[float, float]]
    initial: Mapping[str, float | str]
    noise: Mapping[str, str]
    per_run: tuple[str, ...]
    priors: Mapping[str, Any]
    steady: Mapping[str, float | str]
    censored: Mapping[str, tuple[float | str | None, float | str | None]]
    define: Mapping[str, str]
    initial_time: float | None

    def __init__(
        self,
        equations: Mapping[str, str],
        parameters: Mapping[str, float | None] | None = None,
        *,
        define: Mapping[str, str] | None = None,
        constants: Mapping[str, ArrayLike] | None = None,
        inputs: Iterable[str] | Mapping[str, str] | None = None,
        outputs: Mapping[str, str] | None = None,
        coupling: Mapping[str, str | Mapping[str, str]] | None = None,
        shared: Iterable[str] | None = None,
        angles: Iterable[str] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        initial: Mapping[str, float | str] | None = None,
        initial_time: float | None = None,
        noise: Mapping[str, str] | str | None = None,
        per_run: Iterable[str] | None = None,
        priors: Mapping[str, Any] | None = None,
        steady: Mapping[str, float | str] | bool | None = None,
        censored: Mapping[str, tuple[float | str | None, float | str | None]] | None = None,
    ) -> None:
        equations = fields.by_state(equations, "equations")
        if not equations:
            raise ValueError("`equations` is empty; give one such as {'x': '-a*x'}.")
        parameters = fields.guesses(parameters, bounds)
        outputs = checks.mapping(outputs, "outputs")
        coupling = fields.coupling(coupling, equations)
        angles = checks.subset(angles or (), "angles", [*equations, *outputs])
        checked: dict[str, Any] = {
            "equations": equations,
            "parameters": parameters,
            "define": checks.mapping(define, "define"),
            "initial_time": None
            if initial_time is None
            else checks.number(initial_time, "`initial_time`"),
            "constants": fields.constants(constants, bool(coupling)),
            "inputs": fields.inputs(inputs),
            "outputs": outputs,
            "coupling": coupling,
            "shared": checks.subset(shared or (), "shared", parameters),
            "angles": angles,
            "bounds": fields.bounds(bounds, parameters, bool(coupling)),
            "initial": fields.initial(checks.mapping(initial, "initial", equations)),
            "noise": fields.noise(noise, [*equations, *outputs], angles),
            "per_run": checks.subset(per_run or (), "per_run", parameters),
            "priors": {
                name: prior.frozen() for name, prior in fields.priors(priors, parameters).items()
            },
        }
        known = [*checked["inputs"], *checked["constants"], "t"]
        checked["steady"] = fields.steady(steady, list(equations), known, bool(coupling))
        taken = [
            *equations,
            *outputs,
            *parameters,
            *checked["constants"],
            *checked["define"],
            *_RESERVED,
        ]
        measurable = [name for name in (*equations, *outputs) if name not in angles]
        checked["censored"] = fields.censored(censored, measurable, taken)
        for name, value in checked.items():
            vars(self)[name] = MappingProxyType(value) if isinstance(value, dict) else value
        with refusals.without_frames():
            self._check_names()
            self._check_doses()
        if self.shared and not coupling:
            warnings.warn(
                "`shared` is for the nodes of a network, and does nothing without `coupling`. Runs "
                "share all parameters, apart from those named in `per_run`.",
                stacklevel=2,
            )

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order."""
        return tuple(self.equations)

    def replace(self, **changes: Any) -> "Model":
        """A copy with `changes` to some arguments, such as `parameters` for other guesses."""
        return Model(**self._arguments() | changes)

    @property
    def _observables(self) -> tuple[str, ...]:
        return (*self.equations, *self.outputs)

    @cached_property
    def _terms(self) -> dict[tuple[str, str | None], str]:
        """Those of the coupling, by state and layer."""
        return {
            (state, layer): text
            for state, term in self.coupling.items()
            for layer, text in (term.items() if isinstance(term, Mapping) else [(None, term)])
        }

    @cached_property
    def _layers(self) -> list[str]:
        """Their names; none for a plain coupling."""
        return [*dict.fromkeys(layer for _, layer in self._terms if layer is not None)]

    @property
    def _starts_known(self) -> bool:
        """Whether the parameters alone decide the first states."""
        return bool(self.steady) or len(self.initial) == len(self.equations)

    @property
    def _phase(self) -> int | None:
        """The angle that the coupling reads, if the model is one of phase oscillators."""
        read = [a for a in self._compiled.source_states if self.states[a] in self.angles]
        return read[0] if read else None

    @property
    def _by_node(self) -> dict[str, tuple[float, ...]]:
        """The constants that have a value for each node."""
        return {k: v for k, v in self.constants.items() if isinstance(v, tuple)}

    def _constants_at(self, node: int) -> dict[str, float]:
        return {**self.constants, **{k: v[node] for k, v in self._by_node.items()}}

    def _require_nodes(self, count: int) -> None:
        for name, values in self._by_node.items():
            if len(values) != count:
                raise ValueError(
                    f"{name!r} in `constants` has {len(values)} values, but there are {count} "
                    "nodes, with any hidden ones. Give one number, or one for each."
                )

    def _with(self, **members: Any) -> "Model":
        """Without parsing or checking anything again."""
        other = object.__new__(Model)
        vars(other).update(vars(self), **members)
        return other

    def _with_constants(self, values: Mapping[str, fields.Constant]) -> "Model":
        return self._with(constants=MappingProxyType({**self.constants, **values}))

    @property
    def _system(self) -> "Model":
        """What the engines run: with the lags, marks and slopes of `augmented.py`."""
        if not self._augmentation:
            return self
        system = self._with(**self._augmentation, _augmentation={}, _origin=self)
        for name in ("_compiled", "_compiled_without_slopes"):
            vars(system).pop(name, None)
        return system

    @cached_property
    def _augmentation(self) -> dict[str, Any]:
        counts = any(e.has(increment) for e in self._parsed[1].values())
        if not (counts or "cubic" in self.inputs.values()):
            return {}
        from . import augmented

        return augmented.changes(self)

    @property
    def _written(self) -> "Model":
        """Of a `_system`: the model as the user has it."""
        return vars(self).get("_origin", self)

    @property
    def _lags(self) -> dict[str, sympy.Expr]:
        """Of a `_system`: its last states, and what each follows."""
        return vars(self).get("_lags", {})

    @property
    def _marks(self) -> dict[str, str]:
        """Of a `_system`: its last inputs, and the output whose samples each marks."""
        return vars(self).get("_marks", {})

    @property
    def _counters(self) -> set[str]:
        """Of a `_system`: the states that only increments read."""
        return vars(self).get("_counters", set())

    @classmethod
    def _of_expressions(cls, parsed: tuple[dict[str, sympy.Expr], ...], **fields: Any) -> "Model":
        """A single system from its equations, outputs and first states, which have no text."""
        equations, outputs, first = parsed
        model = object.__new__(cls)
        vars(model).update(dict.fromkeys(cls.__annotations__, {}), initial_time=None, **fields)
        vars(model).update(equations=equations, outputs=outputs)
        vars(model).update(_parsed=(equations, outputs, {}, first, {}))
        return model

    def _arguments(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in Model.__annotations__}
        values["priors"] = {name: prior.plain() for name, prior in self._priors.items()}
        if self._layers:
            values["coupling"] = {state: dict(terms) for state, terms in self.coupling.items()}
        given = {k: v for k, v in values.items() if v or v == 0}
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in given.items()}

    @cached_property
    def _priors(self) -> dict[str, Prior]:
        return fields.priors(self.priors, self.parameters)

    @cached_property
    def _unused(self) -> list[str]:
        """The parameters that only a formula for the noise could use."""
        held = self._held
        return [k for k in self.parameters if not held & {k, f"{k}_j" if self.coupling else k}]

    @property
    def _doses(self) -> list[str]:
        return [name for name, kind in self.inputs.items() if kind == "impulse"]

    @property
    def _idle_inputs(self) -> list[str]:
        """Those that no term holds."""
        return [k for k in self.inputs if k not in self._held and k not in self.steady.values()]

    @cached_property
    def _held(self) -> set[str]:
        """The names that any text holds."""
        return {s.name for part in self._parsed for e in part.values() for s in e.free_symbols}

    @cached_property
    def _sized(self) -> list[str]:
        """The parameters whose size a node's own equations speak of."""
        equations, outputs, _, first, _ = self._parsed
        own = (*equations.values(), *outputs.values(), *first.values())
        return sorted({s.name for e in own for s in e.free_symbols} & set(self.parameters))

    def _check_doses(self) -> None:
        equations, outputs, coupling, *_ = self._parsed
        doses = [*map(sympy.Symbol, self._doses)]
        for dose in doses:
            gains = [e.diff(dose) for e in equations.values()]
            stepped = [step for e in equations.values() for step in e.atoms(sign, positive)]
            undosed = [*gains, *stepped, *outputs.values(), *coupling.values()]
            if any(e.has(*doses) for e in undosed):
                raise ValueError(
                    f"The impulse {dose.name!r} is an amount given at once, so it can only be a "
                    f"term of an equation, alone or times a factor, as in 'F*{dose}/V - k*c'."
                )

    def _check_names(self) -> None:
        kinds = "equations", "parameters", "constants", "inputs", "define", "outputs"
        if (count := sum(len(getattr(self, kind)) for kind in kinds)) > MOST_NAMES:
            raise ValueError(f"The model has {count:,} names; the limit is {MOST_NAMES:,}.")
        seen: dict[str, str] = {}
        spellings: dict[str, str] = {}
        for kind in kinds:
            for name in getattr(self, kind):
                if kind == "outputs" and name in self.define and self.outputs[name] == name:
                    continue  # a definition that is measured
                if not is_name(name):
                    raise ValueError(f"{name!r} in `{kind}` is not a name such as 'x' or 'k_1'.")
                if name in _RESERVED or name in _RESERVED_IN.get(kind, ()):
                    raise ValueError(f"The name {name!r} in `{kind}` is reserved; choose another.")
                if (twin := spellings.setdefault(normalize("NFKC", name), name)) != name:
                    raise ValueError(f"{twin!r} and {name!r} are two spellings of one name.")
                if name in seen:
                    raise ValueError(f"{name!r} is in both `{seen[name]}` and `{kind}`.")
                seen[name] = kind
        for name in seen:
            if self.coupling and f"{name}_j" in seen:
                raise ValueError(f"In a network '{name}_j' means the source's {name!r}; rename it.")

    @cached_property
    def _symbols(self) -> set[str]:
        """What an equation may hold."""
        return {*self.equations, *self.parameters, *self.constants, *self.inputs, "t"}

    @cached_property
    def _defined(self) -> dict[str, Definition]:
        """An output is a definition too."""
        texts = {k: (v, f"the output {k}") for k, v in self.outputs.items()}
        texts |= {k: (v, f"the definition of {k}") for k, v in self.define.items()}
        sourced = [*self.equations, *self.parameters] if self.coupling else []
        return defined(texts, self._symbols, sourced)

    def _output(self, name: str) -> sympy.Expr:
        own = self._defined[name]
        if theirs := sorted(own.names - self._symbols):
            raise ValueError(f"The output {name} holds {theirs[0]!r}, which only `coupling` can.")
        return own.expression

    @cached_property
    def _parsed(self) -> tuple[dict[Any, sympy.Expr], ...]:
        """The equations, outputs, coupling terms, first states and seeds, as expressions."""
        read = partial(parse, defined=self._defined)
        names = self._symbols
        linked = names | {f"{name}_j" for name in (*self.equations, *self.parameters)}
        numbers = {*self.parameters, *self.constants}
        settled = list(self.equations) if self.steady else []
        at_first = numbers.union(settled)
        return (
            {k: read(v, names, f"the equation for {k}") for k, v in self.equations.items()},
            {k: self._output(k) for k in self.outputs},
            {k: read(v, linked, f"the coupling of {k[0]}") for k, v in self._terms.items()},
            {
                k: read(v, at_first, f"the initial {k}")
                for k, v in (dict(zip(settled, settled, strict=True)) | dict(self.initial)).items()
                if isinstance(v, str) or settled
            },
            {k: read(self.steady[k], numbers, f"the `steady` {k}") for k in settled},
        )

    @cached_property
    def _compiled(self) -> Compiled:
        names = map(tuple, (self.parameters, self.constants, self.inputs.items()))
        return _compile(*names, *(tuple(part.items()) for part in self._parsed))

    @cached_property
    def _compiled_without_slopes(self) -> Compiled:
        """With the parameters as the first constants, so that no derivative in them is taken."""
        names = (), (*self.parameters, *self.constants), tuple(self.inputs.items())
        return _compile(*names, *(tuple(part.items()) for part in self._parsed))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Model is immutable; use model.replace({name}=...).")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Model, **self._arguments()), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(frozenset(self.equations.items()))

    def __repr__(self) -> str:
        return "Model(" + ", ".join(f"{k}={v!r}" for k, v in self._arguments().items()) + ")"

    def _repr_latex_(self) -> str:
        return latex(self, {})

    def _text(self, values: Mapping[str, float]) -> str:
        """The equations as lines, with `values` in place of their names."""

        def shown(name: re.Match[str]) -> str:
            if name[0] not in values:
                return name[0]
            raised = name.string[name.end() :].lstrip().startswith(("^", "**"))
            return f"({values[name[0]]:.4g})" if raised else f"{values[name[0]]:.4g}"

        lines = []
        for state, text in self.equations.items():
            text = NAME.sub(shown, str(text)).replace("+ -", "- ")
            terms = [term for (k, _), term in self._terms.items() if k == state]
            links = [f" + sum_j A[i, j]*({term})" for term in terms]
            lines.append(f"{state}' = {text}{''.join(links)}")
        lines += [f"{k} = {NAME.sub(shown, str(text))}" for k, text in self.define.items()]
        return "\n".join(lines)


@lru_cache(64)
def _compile(parameters: Any, constants: Any, inputs: Any, *expressions: Any) -> Compiled:
    """Models that differ only in their numbers share their code."""
    return Compiled(parameters, constants, dict(inputs), *map(dict, expressions))
