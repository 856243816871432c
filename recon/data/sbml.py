"""An SBML model's differential equations as text, which is then parsed like any user's.

A species' symbol means its concentration, or its amount if it `hasOnlySubstanceUnits`; so does its
state. Rules and initial assignments are written out wherever they are used.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import libsbml

from ..model.parsing import MAX_LENGTH

Lookup = Callable[[str], str]  # from a name, or `TIME`, to its text
TIME = "<time>"
_AST = {value: name[4:].lower() for name, value in vars(libsbml).items() if name.startswith("AST_")}
_CIRCULAR = [a + f + h for a in ("", "arc") for f in ("sin", "cos", "tan") for h in ("", "h")]
_PLAIN = {f"function_{name}": name for name in (*_CIRCULAR, "abs", "exp", "ln", "min", "max")}
_FORMS = {
    "divide": "{}/{}",
    "power": "{}^{}",
    "function_power": "{}^{}",
    "function_root": "{1}^(1/{0})",
    "function_log": "ln({1})/ln({0})",
    "logical_not": "1 - {}",
    "logical_implies": "max(1 - {}, {})",
    "relational_neq": "where({0} < {1} or {0} > {1}, 1, 0)",
    "relational_eq": "where({0} < {1} or {0} > {1}, 0, 1)",
    **{
        f"function_{name}{h}": f"1/{inverse}{h}({{}})"
        for name, inverse in (("sec", "cos"), ("csc", "sin"), ("cot", "tan"))
        for h in ("", "h")
    },
}
_ORDERS = {
    "relational_lt": "<",
    "relational_leq": "<=",
    "relational_gt": ">",
    "relational_geq": ">=",
}
_NUMBERS = {"constant_e": math.e, "constant_pi": math.pi, "constant_true": 1, "constant_false": 0}
_NUMBERS["name_avogadro"] = 6.02214179e23


def unsupported(what: str) -> ValueError:
    return ValueError(f"This problem has {what}, which recon does not support.")


def number(value: float) -> str:
    if not math.isfinite(value):
        raise unsupported(f"the number {value} in a formula")
    return f"({float(value)!r})" if value < 0 else repr(float(value)).removesuffix(".0")


class Event(NamedTuple):
    name: str
    time: Any  # its mathematics
    at_start: bool  # whether it fires if its trigger already holds at time 0
    assignments: dict[str, Any]


class Sbml:
    """Its `states` are the species that may change, and all that a rate or an event sets."""

    def __init__(self, document: Any) -> None:
        self.model = model = document.getModel()
        for k in range(document.getNumErrors()):
            if (error := document.getError(k)).getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
                raise ValueError(
                    f"The SBML has an error in line {error.getLine()}: {error.getMessage()}"
                )
        _refuse_features(document)
        self.functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rules = {r.getVariable(): r.getMath() for r in rules if r.isAssignment()}
        self.rates = {r.getVariable(): r.getMath() for r in rules if r.isRate()}
        self.starts = {a.getSymbol(): a.getMath() for a in model.getListOfInitialAssignments()}
        self.events = [_event(event, k) for k, event in enumerate(model.getListOfEvents())]
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        self.reactions = {r.getId(): r for r in model.getListOfReactions()}
        moving = [k for k, s in self.species.items() if not s.getConstant() and k not in self.rules]
        assigned = [name for event in self.events for name in event.assignments]
        self.states = list(dict.fromkeys([*moving, *self.rates, *assigned]))
        self.values = {p.getId(): p.getValue() for p in model.getListOfParameters()}
        self.values |= {c.getId(): c.getSize() for c in model.getListOfCompartments()}
        self.values |= {
            part.getId(): part.getStoichiometry()
            for reaction in self.reactions.values()
            for part in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if part.isSetId()
        }

    def text(self, node: Any, lookup: Lookup) -> str:
        """A name, a number or something in brackets, so that it can stand anywhere."""
        kind, count = _AST.get(node.getType(), "unknown"), node.getNumChildren()
        if node.isNumber() or kind in _NUMBERS:
            return number(_NUMBERS[kind] if kind in _NUMBERS else node.getValue())
        if kind in ("name", "name_time"):
            return lookup(node.getName() if kind == "name" else TIME)
        if kind in ("plus", "times", "minus"):
            return self._chain(node, kind, lookup)
        parts = [self.text(node.getChild(k), lookup) for k in range(count)]
        if kind == "function" and (function := self.functions.get(node.getName())):
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            own = dict(zip(names, parts, strict=True))
            return self.text(function.getBody(), lambda name: own.get(name) or lookup(name))
        if kind == "function_piecewise":
            text = parts[-1] if count % 2 else "0"
            for k in reversed(range(0, count - 1, 2)):
                text = f"where({_as_condition(parts[k + 1])}, {parts[k]}, {text})"
            return text
        if kind in _ORDERS:
            return f"where({f' {_ORDERS[kind]} '.join(parts)}, 1, 0)"
        if kind in ("logical_and", "logical_or"):
            return f"where({f' {kind[8:]} '.join(f'({_as_condition(p)})' for p in parts)}, 1, 0)"
        if kind in _PLAIN:
            return f"{_PLAIN[kind]}({', '.join(parts)})"
        if kind in _FORMS and (count == 2 or _FORMS[kind].count("{") == count):
            return f"({_FORMS[kind].format(*parts)})"
        name = "a delay" if kind == "function_delay" else f"the function {node.getName() or kind!r}"
        raise unsupported(f"{name} in {libsbml.formulaToL3String(node)[:80]!r}")

    def _chain(self, node: Any, kind: str, lookup: Lookup) -> str:
        """libSBML nests a long sum to the left, deeper than the grammar allows."""
        sign, parts = {"plus": " + ", "times": "*", "minus": " - "}[kind], list[Any]()
        while True:
            children = [node.getChild(k) for k in range(node.getNumChildren())]
            same = len(children) > 1 and children[0].getType() == node.getType()
            if not (same and children[0].getNumChildren() > 1):
                break
            node, parts = children[0], children[1:] + parts
        texts = [self.text(child, lookup) for child in children + parts]
        if kind == "minus" and len(texts) == 1:
            return f"(-{texts[0]})"
        return f"({sign.join(texts) or int(kind == 'times')})"

    def formula(self, text: Any, lookup: Lookup, where: str) -> str:
        """Of a table's cell."""
        settings = libsbml.L3ParserSettings()
        settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
        settings.setModel(self.model)
        settings.setComparisonCaseSensitivity(True)
        text = str(text).replace("**", "^")
        node = len(text) <= MAX_LENGTH and libsbml.parseL3FormulaWithSettings(text, settings)
        if not node:
            raise ValueError(
                f"Cannot read {where}, {text!r:.200}. {libsbml.getLastParseL3Error()[:200]}"
            )
        return self.text(node, lookup)

    def lookup(
        self, given: Mapping[str, Any], symbol: Callable[..., Any], at_start: bool = False
    ) -> Lookup:
        """The text of each name during a run, or `at_start`. `symbol` names the states.

        `given` overrides values and starts, each by a function of its usual text and the lookup.
        """
        known: dict[str, str] = {TIME: "0" if at_start else "t"}
        start = None if at_start else self.lookup(given, symbol, True)

        def usual(name: str) -> str:
            if name in self.rules:
                return self.text(self.rules[name], lookup)
            if name in self.reactions:
                return self._flux(self.reactions[name], lookup)
            if name in self.starts:
                return self.text(self.starts[name], lookup)
            if name in self.species:
                return self._amount(self.species[name], lookup)
            if math.isnan(self.values.get(name, math.nan)):
                raise ValueError(f"{name!r} has no value in the SBML or in the tables.")
            return number(self.values[name])

        def lookup(name: str) -> str:
            if known.get(name) == "":
                raise ValueError(f"The SBML defines {name!r} in terms of itself.")
            if name not in known:
                known[name] = ""
                if start and name not in self.rules and name not in self.reactions:
                    text = symbol(name) if name in self.states else start(name)
                else:
                    text = (
                        given[name](lambda: usual(name), lookup) if name in given else usual(name)
                    )
                if len(text) > MAX_LENGTH:
                    raise unsupported(f"a formula for {name!r} of over {MAX_LENGTH:,} characters")
                known[name] = text
            return known[name]

        return lookup

    def _amount(self, species: Any, lookup: Lookup) -> str:
        by_amount, given_amount = species.getHasOnlySubstanceUnits(), species.isSetInitialAmount()
        if not (given_amount or species.isSetInitialConcentration()):
            raise ValueError(f"The species {species.getId()!r} has no initial value.")
        value = species.getInitialAmount() if given_amount else species.getInitialConcentration()
        if by_amount == given_amount or not value:
            return number(value)
        return f"({number(value)}{'*' if by_amount else '/'}{lookup(species.getCompartment())})"

    def _flux(self, reaction: Any, lookup: Lookup) -> str:
        if not (law := reaction.getKineticLaw()) or not law.isSetMath():
            raise ValueError(f"The reaction {reaction.getId()!r} has no kinetic law.")
        local = map(law.getParameter, range(law.getNumParameters()))
        own = {p.getId(): number(p.getValue()) for p in local}
        return self.text(law.getMath(), lambda name: own.get(name) or lookup(name))

    def equations(self, lookup: Lookup) -> dict[str, str]:
        terms: dict[str, list[str]] = {name: [] for name in self.states}
        for name, reaction in self.reactions.items():
            sides = ("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())
            for sign, part in ((sign, part) for sign, parts in sides for part in parts):
                species = self.species[part.getSpecies()]
                if species.getId() in terms and not species.getBoundaryCondition():
                    count = self._stoichiometry(part, lookup)
                    times = "" if count == "1" else f"{count}*"
                    terms[species.getId()].append(f"{sign} {times}{lookup(name)}")
        found = {name: " ".join(own) or "0" for name, own in terms.items()}
        for name, species in self.species.items():
            if terms.get(name):
                if factor := species.getConversionFactor() or self.model.getConversionFactor():
                    found[name] = f"{lookup(factor)}*({found[name]})"
                if not species.getHasOnlySubstanceUnits():
                    found[name] = f"({found[name]})/{lookup(species.getCompartment())}"
        return found | {name: self.text(rate, lookup) for name, rate in self.rates.items()}

    def _stoichiometry(self, part: Any, lookup: Lookup) -> str:
        if part.isSetStoichiometryMath():
            return self.text(part.getStoichiometryMath().getMath(), lookup)
        if part.isSetId() and part.getId() in {*self.rules, *self.starts, *self.states}:
            return lookup(part.getId())
        return number(1 if math.isnan(part.getStoichiometry()) else part.getStoichiometry())


def _as_condition(text: str) -> str:
    """A truth value is written as where(condition, 1, 0)."""
    inner = text.removeprefix("where(").removesuffix(", 1, 0)")
    return inner if len(inner) == len(text) - len("where(, 1, 0)") else f"{text} > 0"


def _event(event: Any, k: int) -> Event:
    name, trigger = event.getId() or f"number {k + 1}", event.getTrigger()
    if event.isSetDelay():
        raise unsupported(f"a delay in the event {name!r}")
    node = trigger.getMath()
    order, sides = _ORDERS.get(_AST[node.getType()], "="), [node.getChild(0), node.getChild(1)]
    clock, time = sides if order[0] == ">" else sides[::-1]
    if order == "=" or node.getNumChildren() != 2 or _AST[clock.getType()] != "name_time":
        raise unsupported(
            f"the event {name!r}, triggered by a state or by anything but a time that has come "
            f"({libsbml.formulaToL3String(node)[:80]})"
        )
    assignments = {a.getVariable(): a.getMath() for a in event.getListOfEventAssignments()}
    return Event(name, time, not trigger.getInitialValue(), assignments)


def _refuse_features(document: Any) -> None:
    model = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        name = plugin.getPackageName()
        required = document.getLevel() > 2 and plugin.getRequired() and name != "l3v2extendedmath"
        if name == "comp":  # many files only declare it
            required = model.getPlugin(name).getNumSubmodels()
        if required or name == "fbc":
            raise unsupported(f"the SBML package {name!r}")
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise unsupported("an algebraic rule")
    if model.getNumConstraints():
        raise unsupported("an SBML constraint")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(
                f"the fast reaction {reaction.getId()!r}, an algebraic rule in disguise"
            )
