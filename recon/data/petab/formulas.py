"""The formulas of SBML and PEtab as a model's text, which is then parsed like any user's.

Every text made here is a name, a number, a call or one pair of brackets, so it can stand anywhere.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from ...model.parsing import MAX_DEPTH, MAX_LENGTH, NAME

RESERVED = {"t", "time", "node", "run", "step", "cost", "coupling", "pi", "replicate", "and", "or"}
TIME = "<time>"
CONSTANTS = {"exponentiale": math.e, "pi": math.pi, "true": 1.0, "false": 0.0}
CONSTANTS["avogadro"] = 6.02214179e23
# An operator repeats an operand and adds brackets, and a bracket may count as two levels.
LONGEST_OPERAND, DEEPEST_OPERAND = MAX_LENGTH // 5, MAX_DEPTH // 4

_CIRCULAR = [name + h for name in ("sin", "cos", "tan") for h in ("", "h")]
_RECIPROCAL = dict(zip(["csc", "csch", "sec", "sech", "cot", "coth"], _CIRCULAR, strict=True))
_PLAIN = [*_CIRCULAR, "abs", "exp", "ln", "log2", "log10", "sign", "sqrt"]
# By MathML's name and the count of operands
_FORMS = {
    **{(name, 1): name + "({})" for name in _PLAIN},
    **{(f"arc{name}", 1): f"arc{name}({{}})" for name in _CIRCULAR},
    **{(name, 1): f"(1/{other}({{}}))" for name, other in _RECIPROCAL.items()},
    **{(f"arc{name}", 1): f"arc{other}(1/{{}})" for name, other in _RECIPROCAL.items()},
    ("plus", 2): "({} + {})",
    ("minus", 2): "({} - {})",
    ("minus", 1): "(-{})",
    ("times", 2): "({}*{})",
    ("divide", 2): "({}/{})",
    ("power", 2): "({}^{})",
    ("sqr", 1): "({}^2)",
    ("root", 2): "({1}^(1/{0}))",
    ("log", 2): "(ln({1})/ln({0}))",
    ("min", 2): "min({}, {})",
    ("max", 2): "max({}, {})",
    ("lt", 2): "where({} < {}, 1, 0)",
    ("leq", 2): "where({} <= {}, 1, 0)",
    ("gt", 2): "where({} > {}, 1, 0)",
    ("geq", 2): "where({} >= {}, 1, 0)",
    ("eq", 2): "where({0} <= {1} <= {0}, 1, 0)",
    ("neq", 2): "where({0} < {1} or {0} > {1}, 1, 0)",
}
# These take conditions.
_LOGIC = {
    ("not", 1): "where({}, 0, 1)",
    ("and", 2): "where(({}) and ({}), 1, 0)",
    ("or", 2): "where(({}) or ({}), 1, 0)",
    ("xor", 2): "abs(where({}, 1, 0) - where({}, 1, 0))",
    ("implies", 2): "where({}, where({}, 1, 0), 1)",
}
_OF_NONE = {"plus": "0", "times": "1", "and": "1", "or": "0", "xor": "0"}


class Call(NamedTuple):
    name: str
    operands: int
    defined: bool = False  # by the SBML


Step = float | str | Call
Formula = list[Step]  # in postfix order, since a long sum nests too deeply for recursion
Lookup = Callable[[str], str]  # from an identifier, or `TIME`, to its text


def unsupported(what: str) -> ValueError:
    return ValueError(f"This problem has {what}, which recon does not support.")


def assumed(value: float, what: str) -> float:
    """For what SBML leaves undefined, and models often leave out."""
    warnings.warn(f"The SBML does not give {what}, so {value:g} is assumed.", stacklevel=2)
    return value


def postfix(root: Any, split: Callable[[Any], tuple[Step, Sequence[Any]]]) -> Formula:
    """Of a tree, whose nodes `split` into a step and its operands."""
    steps, waiting = [], [root]
    while waiting:
        step, operands = split(waiting.pop())
        steps.append(step)
        waiting += operands
    return steps[::-1]


def number(value: float, where: str = "in a formula") -> str:
    if not math.isfinite(value):
        raise unsupported(f"the number {value} {where}")
    text = repr(float(value) + 0).removesuffix(".0")
    return f"({text})" if value < 0 else text


def bare(text: str) -> str:
    return text[1:-1] if text.startswith("(") else text


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d[\d.]*(e[-+]\d+)?", bare(text)))


class Writer:
    """Writes formulas, and keeps the names and the `definitions` that they need."""

    def __init__(
        self, identifiers: Iterable[str], functions: Mapping[str, tuple[list[str], Formula]]
    ) -> None:
        self.functions, self.taken = functions, {*identifiers, *RESERVED}
        self.renamed = {name: self.fresh(name) for name in sorted(RESERVED)}
        self.definitions: dict[str, str] = {}
        self.columns: set[str] = set()  # of the data, which no definition can read
        self._defined: dict[tuple[str, str], str] = {}

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def symbol(self, identifier: str) -> str:
        return self.renamed.get(identifier, identifier)

    def define(self, label: str, text: str, own: bool = False) -> str:
        """A name for `text`: a new one after `label`, unless that identifier is its `own`."""
        if text.isidentifier():
            return text
        if (label, text) not in self._defined:
            name = self._defined[label, text] = self.symbol(label) if own else self.fresh(label)
            self.definitions[name] = bare(text)
        return self._defined[label, text]

    def reach(self, *texts: str) -> set[str]:
        """The names that these read, also through definitions."""
        found, waiting = set[str](), list(texts)
        while waiting:
            new = set(NAME.findall(waiting.pop())) - found
            found |= new
            waiting += [self.definitions[name] for name in new if name in self.definitions]
        return found

    def write(self, formula: Formula, lookup: Lookup) -> str:
        stack: list[str] = []
        for step in formula:
            if isinstance(step, Call):
                operands = [stack.pop() for _ in range(step.operands)][::-1]
                if step.defined:
                    stack.append(self._call(step.name, operands, lookup))
                else:
                    stack.append(self.apply(step.name, *operands))
            else:
                stack.append(lookup(step) if isinstance(step, str) else number(step))
        return stack.pop()

    def _call(self, name: str, operands: list[str], lookup: Lookup) -> str:
        if name not in self.functions:
            raise ValueError(f"The SBML gives no formula for the function {name!r}.")
        arguments, body = self.functions[name]
        if len(arguments) != len(operands):
            raise ValueError(f"{name!r} takes {len(arguments)} argument(s), not {len(operands)}.")
        own = {
            argument: self.define(f"{name}_{argument}", text) if is_number(text) else text
            for argument, text in zip(arguments, operands, strict=True)
        }
        return self.write(body, lambda symbol: own.get(symbol) or lookup(symbol))

    def apply(self, name: str, *operands: str) -> str:
        """An operator, with as many operands as MathML allows it."""
        count = len(operands)
        if name == "piecewise":
            text = operands[-1] if count % 2 else number(assumed(0, "a piecewise's `otherwise`"))
            for k in reversed(range(0, count - 1, 2)):
                text = self._short(f"where({_condition(operands[k + 1])}, {operands[k]}, {text})")
            return text
        if name in ("lt", "leq", "gt", "geq", "eq") and count != 2:
            return self.apply("and", *(self.apply(name, *pair) for pair in pairwise(operands)))
        if name in _OF_NONE and not operands:
            return _OF_NONE[name]
        if name in ("and", "or", "xor") and count == 1:
            return f"where({_condition(operands[0])}, 1, 0)"
        if name in (*_OF_NONE, "min", "max") and count not in (0, 2):
            if count == 1:
                return operands[0]
            halves = operands[: (count + 1) // 2], operands[(count + 1) // 2 :]
            return self.apply(name, *(self.apply(name, *half) for half in halves))
        if (name, count) in _LOGIC:
            return self._short(_LOGIC[name, count].format(*map(_condition, operands)))
        if (name, count) not in _FORMS:
            raise unsupported(f"the function {name!r} of {count} argument(s)")
        first, *rest = operands
        is_term = name in ("times", "divide") and " " not in first
        if rest and (name in ("plus", "minus") or is_term):
            first = bare(first)  # so that a long chain stays flat
        return self._short(_FORMS[name, count].format(first, *rest))

    def _short(self, text: str) -> str:
        """Within the limits of one text, whatever is then done to it."""
        depths = accumulate(1 if c == "(" else -1 for c in re.findall("[()]", text))
        large = len(text) > LONGEST_OPERAND or max(depths, default=0) > DEEPEST_OPERAND
        if large and self.columns.isdisjoint(NAME.findall(text)):
            return self.define(f"part{len(self.definitions)}", text)
        return text


def _condition(text: str) -> str:
    """A comparison is written as where(condition, 1, 0). Any number but zero is true."""
    match = re.fullmatch(r"where\((.*), 1, 0\)", text)
    return match[1] if match else f"abs({text}) > 0"
