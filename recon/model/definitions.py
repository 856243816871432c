"""Named expressions, each parsed once and then put in wherever its name stands."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from unicodedata import normalize

import sympy

from .parsing import NAME, Definition, parse


def defined(
    texts: Mapping[str, tuple[str, str]], names: Collection[str], sourced: Collection[str]
) -> dict[str, Definition]:
    """From each name's text and its place. Of the `sourced` names, a link reads its source's."""
    owners = {normalize("NFKC", name): name for name in texts if name != "pi"}
    owners |= {f"{normal}_j": name for normal, name in owners.items() if sourced}
    used = {
        name: {owners.get(normalize("NFKC", word)) for word in NAME.findall(str(text))} - {None}
        for name, (text, _) in texts.items()
    }
    try:
        order = [*TopologicalSorter(used).static_order()]
    except CycleError as error:
        circle = " needs ".join(map(repr, error.args[1][::-1]))
        raise ValueError(
            f"The definitions go in a circle: {circle}. A quantity that depends on its own past "
            "is a state."
        ) from None
    theirs = {sympy.Symbol(name): sympy.Symbol(f"{name}_j") for name in sourced}
    own_names = {*sourced, "t"}
    known = {*names, *map(str, theirs.values())}
    found: dict[str, Definition] = {}
    for name in map(str, order):
        text, where = texts[name]
        found[name] = own = Definition.of(parse(text, known, where, found, increments=True))
        if sourced and own.names <= own_names:
            found[f"{name}_j"] = Definition.of(own.expression.xreplace(theirs))
    return found
