"""Text to SymPy expressions, by a whitelist grammar: nothing a user writes is ever evaluated."""

import difflib
import itertools
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple
from unicodedata import normalize

import sympy

from .functions import exprel, fabs, increment, maximum, minimum, positive, power, sign, where
from .removable import cancelled

MAX_LENGTH = 10_000
MAX_DEPTH = 40
MAX_HYPERBOLIC = 3  # SymPy's time to build these grows manyfold with each level
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")  # of a number, and not of a function
MAX_SIZE = 20_000  # symbols and operations that definitions bring into one text
_PREFIX = r"(?:np|numpy|math|jnp|torch|sp|sympy|(?:scipy\.)?special)\."
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|(?:{_PREFIX})?[^\W\d]\w*|\*\*|[<>=!]=|\S")
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"})
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_HYPERBOLIC = sympy.sinh, sympy.cosh, sympy.tanh


def _exp(x: sympy.Expr) -> sympy.Expr:
    if x.has(sympy.log):  # SymPy makes a power of exp(n*log(9))
        x = x.xreplace({n: sympy.Float(n) for n in x.atoms(sympy.Rational) if abs(n.p) > 64})
    offset, rest = x.as_coeff_Add()
    if rest != 0 and abs(offset) > 64:  # and a factor of a decimal, which may be beyond a float
        x = sympy.Rational(offset) + rest
    return sympy.exp(x)


_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_UNARY: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in [*_CIRCULAR, "log", "sqrt", "erf"]},
    **{arc + name: getattr(sympy, f"a{name}") for name in _CIRCULAR for arc in ("a", "arc")},
    "exp": _exp,
    "ln": sympy.log,
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "log1p": lambda x: sympy.log(1 + x),
    "exprel": lambda x: exprel(x, 0),
    "expm1": lambda x: x * exprel(x, 0),
    "increment": increment,
    "abs": fabs,
    "sign": sign,
    "heaviside": lambda x: (1 + sign(x)) / 2,
}
_BINARY: dict[str, Callable[..., sympy.Expr]] = {
    "min": minimum,
    "max": maximum,
    "atan2": sympy.atan2,
    "arctan2": sympy.atan2,
}
# As NumPy and `math` spell them
_ALIASES = {"fabs": "abs", "absolute": "abs", "minimum": "min", "maximum": "max", "power": "pow"}
_CONSTANTS = {"pi": sympy.pi, "e": sympy.E}
_COMPARISONS = {
    "<": lambda a, b: positive(b - a),
    ">": lambda a, b: positive(a - b),
    "<=": lambda a, b: 1 - positive(a - b),
    ">=": lambda a, b: 1 - positive(b - a),
}
_NO_DELAYS = (
    "Delays are not supported: shift an input in the data, write a pulse with where(t < ...), or "
    "pass a state through a chain of a few first-order lags"
)
_NO_RESETS = (
    "Resets triggered by a state are not supported: if their times are known, give them as an "
    "'impulse' input, or split the data into runs there"
)
_UNSUPPORTED = dict.fromkeys(["delay", "lag", "past"], _NO_DELAYS)
_UNSUPPORTED |= dict.fromkeys(["reset", "when", "event", "jump", "dirac", "diracdelta"], _NO_RESETS)
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Definition(NamedTuple):
    """An expression with a name, and what it would come to if it were written out."""

    expression: sympy.Expr
    names: frozenset[str]  # of its symbols
    size: int
    depth: int
    hyperbolic: int  # the depth of such functions

    @classmethod
    def of(cls, e: sympy.Expr) -> "Definition":
        parts = [*map(cls.of, e.args)]
        return cls(
            e,
            frozenset([e.name] if e.is_Symbol else ()).union(*(part.names for part in parts)),
            1 + sum(part.size for part in parts),
            max((part.depth for part in parts), default=0) + (bool(parts) and not e.is_Mul),
            max((part.hyperbolic for part in parts), default=0) + isinstance(e, _HYPERBOLIC),
        )


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(text.translate(_SIGNS))


def plain(name: str) -> str:
    """With any subscripts as ordinary digits."""
    return name.translate(_SUBSCRIPTS)


def is_name(text: object) -> bool:
    return isinstance(text, str) and plain(text).isidentifier()


def function_name(token: str) -> str:
    """Without the prefix of pasted Python."""
    name = token.rpartition(".")[2]
    return _ALIASES.get(name, name)


def parse(
    text: str | float,
    names: Collection[str],
    where: str,
    defined: Mapping[str, Definition] = MappingProxyType({}),
    increments: bool = False,
) -> sympy.Expr:
    """The expression that `text` spells, in the symbols `names`; errors cite `where`."""
    if isinstance(text, int | float) and not isinstance(text, bool):
        text = repr(float(text))
    if not isinstance(text, str):
        raise TypeError(f"{where} must be text such as 'a*x', not {type(text).__name__}.")
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"{where} has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Write repeated terms once, in `define` or as the `coupling` of a network."
        )
    parser = _Parser(text, names, where, defined)
    try:
        expression = parser.sum()
    except ArithmeticError:
        raise parser.error("a number in it is infinite, too large or not real") from None
    if parser.tokens:
        hint = " (a product needs '*')" if re.match(r"[\w(]", parser.peek()) else ""
        raise parser.error(f"unexpected {parser.peek()!r}{hint or parser.hint()}")
    changes = expression.atoms(increment)
    if changes and (not increments or any(e.args[0].has(increment) for e in changes)):
        raise parser.error("`increment` can only stand in an output, and not within another")
    return expression


class _Parser:
    """Recursive descent with Python's precedence, and `^` as a power."""

    def __init__(
        self, text: str, names: Collection[str], where: str, defined: Mapping[str, Definition]
    ) -> None:
        self.text, self.names, self.where, self.defined = text, names, where, defined
        self.tokens = tokens(text)[::-1]
        self.depth = self.hyperbolic = self.size = 0

    def error(self, problem: str) -> ValueError:
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        return ValueError(f"In {self.where}, {shown!r}: {problem}.")

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.peek() in wanted else ""

    def close(self) -> None:
        if not self.take(")"):
            found = repr(self.peek()) if self.tokens else "the end"
            raise self.error(f"expected ')' but found {found}{self.hint()}")

    def hint(self) -> str:
        if self.peek() in ("'", "’", "′"):
            return " (write a derivative as its equation's text, or as the state that equals it)"
        return " (compare only in where(condition, a, b))" if self.peek() in _COMPARISONS else ""

    def checked(self, value: sympy.Expr) -> sympy.Expr:
        """Refuse numbers beyond a float as they arise, before SymPy can build on them."""
        rounded = {}
        for part in (value, *value.args):
            if part.is_number and not part.has(sign, fabs, minimum, maximum, positive, exprel):
                number = complex(part) if part.is_finite else complex(math.inf)
                if number.imag or not math.isfinite(number.real):
                    raise self.error("a number in it is infinite, too large or not real")
                # Exact arithmetic on long fractions and nested constants has no bound on its time.
                if part.q > 1e18 if part.is_Rational else sympy.count_ops(part) > 2:
                    rounded[part] = sympy.Float(number.real)
        return value.xreplace(rounded) if rounded else value

    def condition(self) -> sympy.Expr:
        value = self.conjunction()
        while self.take("or"):
            value = positive(value + self.conjunction())
        return value

    def conjunction(self) -> sympy.Expr:
        value = self.comparison()
        while self.take("and"):
            value *= self.comparison()
        return value

    def comparison(self) -> sympy.Expr:
        """One, a chain such as 2 < t <= 5, or a condition in brackets."""
        depths = itertools.accumulate((t == "(") - (t == ")") for t in reversed(self.tokens))
        end = next((k for k, depth in enumerate(depths) if depth == 0), 0)
        if end and "".join(self.tokens[-end - 2 : -end - 1]) in ("and", "or", ",", ")"):
            self.descend()
            self.take("(")
            value = self.condition()
            self.close()
            self.depth -= 1
            return value
        left, factors = self.sum(), []
        while symbol := self.take(*_COMPARISONS):
            factors.append(_COMPARISONS[symbol](left, left := self.sum()))
        if not factors:
            raise self.error("a condition needs one of < <= > >=, as in where(t < 5, a, b)")
        return sympy.Mul(*factors)

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it nests deeper than the limit of {MAX_DEPTH} levels; flatten it")

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while symbol := self.take("+", "-"):
            terms.append(_OPERATORS[symbol](0, self.product()))
        return self.checked(sympy.Add(*terms))

    def product(self) -> sympy.Expr:
        factors = [self.signed()]
        while symbol := self.take("*", "/"):
            factor = self.signed()
            if symbol == "/" and factor.is_Number and factor.is_zero:
                raise self.error("it divides by zero")
            factors.append(_OPERATORS[symbol](1, factor))
        return self.checked(cancelled(sympy.Mul(*factors)))

    def signed(self) -> sympy.Expr:
        self.descend()
        if symbol := self.take("+", "-"):
            value = _OPERATORS[symbol](0, self.signed())
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = self.power(value, self.signed())
        self.depth -= 1
        return self.checked(value)

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if base == sympy.E:
            return _exp(exponent)
        if exponent.is_number and not exponent.is_Number:  # such as pi
            exponent = sympy.Float(complex(exponent).real) if exponent.is_real else exponent
        if not exponent.is_Number:
            return power(base, exponent)
        if abs(exponent.p if exponent.is_Rational else exponent) > 64:
            exponent = sympy.Float(exponent)  # an exact 9**9**9 would take hours
        return base**exponent

    def atom(self) -> sympy.Expr:
        if not self.tokens:
            raise self.error("it ends where a number, a name or '(' should follow")
        token = self.tokens.pop()
        if token == "(":
            value = self.sum()
            self.close()
            return value
        if re.match(r"\.?[0-9]", token):
            number = float(token)
            whole = number % 1 == 0 and number < 1e9
            return sympy.Integer(number) if whole else sympy.Float(number)
        if re.match(_PREFIX, token):
            return self.pasted(token)
        if not is_name(token):
            hint = " (write a power with '^')" * any(digit in token for digit in "²³")
            raise self.error(f"unexpected {token!r}{hint}")
        # The micro sign and mu look alike, and are one name in Python.
        if token not in self.names and token not in self.defined:
            known = (*self.names, *self.defined)
            token = next(
                (k for k in known if normalize("NFKC", k) == normalize("NFKC", token)), token
            )
        if self.take("("):
            return self.call(token)
        if token in self.names:
            return sympy.Symbol(token)
        if token == "pi":  # also beside an output of that name
            return sympy.pi
        if token in self.defined:
            return self.definition(token)
        raise self.error(f"unknown symbol {token!r}; {self.advice(token)}")

    def pasted(self, token: str) -> sympy.Expr:
        name = function_name(token)
        if self.take("("):
            return self.call(name)
        if name not in _CONSTANTS:
            raise self.error(f"{token!r} is neither a function with its arguments, nor pi or e")
        return _CONSTANTS[name]

    def definition(self, name: str) -> sympy.Expr:
        own = self.defined[name]
        if barred := sorted(k for k in own.names if k not in self.names):
            raise self.error(f"{name!r} holds {barred[0]!r}, which cannot stand here")
        self.size += own.size
        deep = (
            self.depth + own.depth > MAX_DEPTH or self.hyperbolic + own.hyperbolic > MAX_HYPERBOLIC
        )
        if deep or self.size > MAX_SIZE:
            raise self.error(
                f"with {name!r} put in, it is past the limit of {MAX_SIZE:,} symbols and "
                f"operations, or of {MAX_DEPTH} levels, of which {MAX_HYPERBOLIC} may be hyperbolic"
            )
        return own.expression

    def advice(self, token: str) -> str:
        known = sorted([*self.names, *self.defined])
        if token.endswith("_ij"):
            return (
                "leave the link's weight out, as each `coupling` term is multiplied by its entry "
                "of the matrix that the fit estimates"
            )
        if token.endswith("_j") and token[:-2] in known:
            if any(name.endswith("_j") for name in self.names):
                return (
                    "a link reads only its source's states and parameters. Let its weight carry a "
                    "factor, and use layers for unlike terms"
                )
            return (
                f"another node's {token[:-2]!r} belongs in `coupling`, as in "
                f"coupling={{{token[:-2]!r}: {token!r}}}"
            )
        if token.endswith("_i") and token[:-2] in known:
            return f"a node's own is plain {token[:-2]!r}"
        if token == "e" and self.peek() in ("^", "**"):
            return "write exp(x) for e^x"
        if keys := [k for k in (f"d{token}dt", f"d{token}_dt", f"d{token}") if k in self.names]:
            return f"if {keys[0]!r} is its derivative, write that key as 'd{token}/dt'"
        close = difflib.get_close_matches(token, known, n=1)
        hint = f"did you mean {close[0]!r}? If not, " if close else ""
        return f"{hint}declare it in `parameters`, `constants`, `inputs` or `define`"

    def call(self, name: str) -> sympy.Expr:
        name = name if name in self.names else function_name(name)
        binary = _BINARY | {"pow": self.power}
        if name not in _UNARY and name not in binary and name != "where":
            if name in self.names and self.tokens[-1:] == ["t"]:
                raise self.error(f"{name!r} cannot be taken at another time. {_NO_DELAYS}")
            if name.lower() in _UNSUPPORTED and name not in self.names:
                raise self.error(f"unknown function {name!r}. {_UNSUPPORTED[name.lower()]}")
            if name in self.names or name in self.defined:
                raise self.error(f"{name!r} is not a function (a product needs '*')")
            known = ", ".join(sorted([*_UNARY, *binary, "where"]))
            raise self.error(f"unknown function {name!r}; the functions are {known}")
        hyperbolic = name in ("sinh", "cosh", "tanh")
        self.hyperbolic += hyperbolic
        if self.hyperbolic > MAX_HYPERBOLIC:
            raise self.error(f"sinh, cosh and tanh nest deeper than the limit of {MAX_HYPERBOLIC}")
        arguments = [self.condition() if name == "where" else self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        self.hyperbolic -= hyperbolic
        while name in ("min", "max") and len(arguments) > 2:
            arguments = [*arguments[2:], _BINARY[name](*arguments[:2])]
        expected = 1 if name in _UNARY else 2 if name in binary else 3
        if len(arguments) != expected:
            raise self.error(f"{name} takes {expected} argument(s), not {len(arguments)}")
        return (_UNARY.get(name) or binary.get(name, where))(*arguments)
