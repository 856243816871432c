"""A model's equations as LaTeX, in the order and with the numbers in which they were written.

It works on the text, which the parser has accepted: SymPy would reorder and simplify it.
"""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

from sympy.printing.latex import greek_letters_set

from .parsing import function_name, is_name, plain, tokens

if TYPE_CHECKING:
    from .model import Model

DIGITS = 4  # of an estimate
# Those that do not look like a Latin letter.
_GREEK = greek_letters_set - {"omicron"}
_GREEK |= {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}
_JOINS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge"}
_JOINS |= {"and": r"\text{ and }", "or": r"\text{ or }"}
_FUNCTIONS = {
    "abs": r"\left|{}\right|",
    "pow": r"\left({}\right)^{{{}}}",
    "sqrt": r"\sqrt{{{}}}",
    "log2": r"\log_{{2}}\left({}\right)",
    "log10": r"\log_{{10}}\left({}\right)",
}
_CASES = r"\begin{{cases}} {1} & \text{{if }} {0} \\ {2} & \text{{otherwise}} \end{{cases}}"


def latex(model: "Model", values: Mapping[str, float]) -> str:
    """The equations, definitions and outputs, with `values` in place of their names."""
    lines = []
    for name, text in {**model.equations, **model.outputs, **model.define}.items():
        left = rf"\dot{{{_symbol(name)}}}" if name in model.equations else _symbol(name)
        line = f"{left} &= {_Typesetter(text, values).expression()}"
        for (state, layer), term in model._terms.items():
            if state == name:
                mark = "" if layer is None else f"^{{({model._layers.index(layer) + 1})}}"
                pull = _Typesetter(term, values).expression()
                line += rf" + \sum_j A{mark}_{{ij}} {_bracketed(pull)}"
        lines.append(line)
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


class _Factor(NamedTuple):
    shown: str
    bare: str  # without its outer brackets, which a fraction or an exponent makes needless


class _Typesetter:
    """Recursive descent, as in the parser."""

    def __init__(self, text: str | float, values: Mapping[str, float]) -> None:
        self.tokens = tokens(str(text))[::-1]
        self.values = {normalize("NFKC", name): value for name, value in values.items()}

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else ""

    def expression(self) -> str:
        """A sum, or a condition."""
        parts = [self.term(first=True)]
        while self.tokens and self.tokens[-1] not in (")", ","):
            if join := self.take(*_JOINS):
                parts.append(_JOINS[join])
            parts.append(self.term(first=bool(join)))
        return " ".join(parts)

    def term(self, first: bool) -> str:
        """A product with its sign, which takes up that of a negative estimate at its head."""
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        factors = [self.factor()]
        if factors[0].bare.startswith("-"):
            negative = not negative
            factors[0] = _plain(factors[0].bare[1:])
        while operator := self.take("*", "/"):
            if operator == "*":
                factors.append(self.factor())
            else:
                above = factors[0].bare if len(factors) == 1 else _product(factors)
                factors = [_plain(rf"\frac{{{above}}}{{{self.factor().bare}}}")]
        return ("- " if negative else "" if first else "+ ") + _product(factors)

    def factor(self) -> _Factor:
        if sign := self.take("+", "-"):
            return _group(f"{{{sign}}}{self.factor().shown}")
        base = self.atom()
        if not self.take("**", "^"):
            return base
        shown = _bracketed(base.shown) if re.match(r"[\d.]+ \\times", base.shown) else base.shown
        return _plain(f"{shown}^{{{self.factor().bare}}}")

    def atom(self) -> _Factor:
        token = self.tokens.pop()
        if token == "(":
            inner = self.expression()
            self.take(")")
            return _group(f"{{{inner}}}")  # the braces keep its sign its own
        if not is_name(function_name(token)):
            return _plain(_number(token))
        if self.take("("):
            token = function_name(token)
            arguments = [self.expression()]
            while self.take(",", ")") == ",":
                arguments.append(self.expression())
            if token == "where":
                return _group(_CASES.format(*arguments))
            if token in _FUNCTIONS:
                return _plain(_FUNCTIONS[token].format(*arguments))
            return _plain(rf"\operatorname{{{token}}}{_bracketed(', '.join(arguments))}")
        if (value := self.values.get(normalize("NFKC", token))) is None:
            return _plain(_symbol(token.rpartition(".")[2]))
        rounded = f"{abs(value):.{DIGITS}g}"
        size = _number(rounded + ".0" * rounded.isdigit())
        return _group(f"-{size}") if value < 0 else _plain(size)


def _plain(text: str) -> _Factor:
    return _Factor(text, text)


def _group(text: str) -> _Factor:
    return _Factor(_bracketed(text), text)


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def _product(factors: list[_Factor]) -> str:
    """With a dot before a number or a fraction, which would run into what precedes it."""
    first, *rest = (factor.shown for factor in factors)
    dotted = re.compile(r"[\d.]|\\frac")
    return first + "".join((r" \cdot " if dotted.match(text) else r"\,") + text for text in rest)


def _number(text: str) -> str:
    if match := re.fullmatch(r"([\d.]+)[eE]([-+]?\d+)", text):
        return rf"{match[1]} \times 10^{{{int(match[2])}}}"
    return text


def _symbol(name: str) -> str:
    """With Greek letters and subscripts, but without SymPy's reading of 'kabs' as |k|."""
    words = re.sub(r"(?<=[^\W\d_])(\d+)$", r"_\1", plain(name)).split("_")
    if not all(words):
        return name.replace("_", r"\_")
    stem, *below = (f"\\{word}" if word in _GREEK else word for word in words)
    return f"{stem}_{{{','.join(below)}}}" if below else stem
