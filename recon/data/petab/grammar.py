"""The formulas of the observable table, by the grammar of the `petab` library.

Only its parser is used. Its translation to SymPy does arithmetic without a bound on the time, and
takes a condition such as `a - 1` as always true.
"""

import re
from collections.abc import Container
from functools import partial
from typing import Any

import antlr4
from petab.v1.math.sympify import MathErrorListener, PetabMathExprLexer, PetabMathExprParser

from .formulas import CONSTANTS, TIME, Call, Formula, Step, postfix

_OPERATORS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "^": "power", "!": "not"}
_OPERATORS |= {"&&": "and", "||": "or", "==": "eq", "!=": "neq"}
_OPERATORS |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq"}
_SPELLINGS = {f"a{f}{h}": f"arc{f}{h}" for f in ("sin", "cos", "tan") for h in ("", "h")}
_SPELLINGS["pow"] = "power"


def read_formula(text: str, identifiers: Container[str], where: str) -> Formula:
    """The problem's own `identifiers` come before words such as `time`, `pi` and `true`."""
    # Python's spellings are common, and have one meaning.
    strict = re.sub(r"(?<![\w.])(\d*)\.(\d*)", _with_zeros, text.replace("**", "^"))
    lexer = PetabMathExprLexer(antlr4.InputStream(strict))
    parser = PetabMathExprParser(antlr4.CommonTokenStream(lexer))
    for stage in (lexer, parser):
        stage.removeErrorListeners()
        stage.addErrorListener(MathErrorListener())
    try:
        return postfix(parser.petabExpression().expr(), partial(_split, identifiers))
    except ValueError as error:
        raise ValueError(f"Cannot read {where}, {text!r:.200}. {error!s:.200}") from None


def _with_zeros(match: re.Match[str]) -> str:
    return f"{match[1] or 0}.{match[2] or 0}" if match[0] != "." else "."


def _split(identifiers: Container[str], node: Any) -> tuple[Step, list[Any]]:
    while isinstance(node, PetabMathExprParser.ParenExprContext):
        node = node.expr()
    if isinstance(node, PetabMathExprParser.FunctionCall_Context):
        call = node.functionCall()
        return _function(call.NAME().getText(), call.argumentList().expr(), identifiers)
    if operands := node.getTypedRuleContexts(PetabMathExprParser.ExprContext):
        if all(
            isinstance(n, PetabMathExprParser.ComparisonExprContext) for n in (node, operands[0])
        ):
            raise ValueError("A chain of comparisons is ambiguous; join them with &&.")
        return Call(_OPERATORS[node.getChild(len(operands) - 1).getText()], len(operands)), operands
    word = node.getText()
    if word in identifiers:
        return word, []
    if isinstance(node, PetabMathExprParser.Number_Context):
        return float(word), []
    return TIME if word == "time" else CONSTANTS.get(word, word), []


def _function(
    name: str, operands: list[Any], identifiers: Container[str]
) -> tuple[Call, list[Any]]:
    count = len(operands)
    if f"{name}()" in identifiers:
        return Call(name, count, defined=True), operands
    if name == "log":  # MathML has the base first
        return Call("ln" if count == 1 else name, count), operands[::-1]
    if name in ("min", "max") and count == 1:
        raise ValueError(f"{name} takes two arguments.")
    return Call(_SPELLINGS.get(name, name), count), operands
