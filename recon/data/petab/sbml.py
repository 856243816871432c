"""What an SBML document says, as plain values and formulas; and what recon refuses in one."""

import math
from typing import Any, NamedTuple

import libsbml

from .formulas import CONSTANTS, TIME, Call, Formula, Step, assumed, postfix, unsupported

_AST = {
    value: name.lower().split("_", 2)[-1]
    for name, value in vars(libsbml).items()
    if name.startswith("AST_")
}
# The breaches of SBML that leave a model without one meaning. Published models commit many others.
_AMBIGUOUS = {
    libsbml.DuplicateComponentId,
    libsbml.DuplicateLocalParameterId,
    libsbml.EventAndAssignmentRuleForId,
    libsbml.InitAssignmentAndRuleForSameId,
    libsbml.InvalidAssignRuleVariable,
    libsbml.InvalidEventAssignmentVariable,
    libsbml.InvalidInitAssignSymbol,
    libsbml.InvalidRateRuleVariable,
    libsbml.InvalidSpeciesCompartmentRef,
    libsbml.InvalidSpeciesReference,
    libsbml.MultipleAssignmentOrRateRules,
    libsbml.MultipleEventAssignmentsForId,
    libsbml.MultipleInitAssignments,
    libsbml.NonBoundarySpeciesAssignedAndUsed,
    libsbml.BothAmountAndConcentrationSet,
    libsbml.RecursiveFunctionDefinition,
}


class Species(NamedTuple):
    """Its symbol means its amount or its concentration, and so does its state."""

    compartment: str
    is_amount: bool
    is_constant: bool
    reacts: bool
    factor: str  # the parameter that converts a reaction's extent, if any


class Reaction(NamedTuple):
    law: Formula | None
    parameters: dict[str, float | None]
    changes: list[tuple[str, str, Formula]]  # a species, "plus" or "minus", and its stoichiometry


class Event(NamedTuple):
    name: str
    time: Formula
    strict: bool  # whether its trigger holds only after that time
    at_start: bool  # whether it fires if its trigger already holds at time 0
    waits: bool  # whether it takes its values only when its turn comes
    assignments: dict[str, Formula]


class Sbml:
    """`values` has the number of each parameter, compartment, species and named stoichiometry.

    `starts` has the formulas that take their place. Those in `one_by_custom` are 1 if nothing
    gives them a value. An element without its `math` has no effect.
    """

    def __init__(self, document: Any) -> None:
        _refuse_features(document)
        _refuse_errors(document)
        model = document.getModel()
        self.functions = {
            f.getId(): (_arguments(f), _formula(f.getBody()))
            for f in model.getListOfFunctionDefinitions()
            if f.isSetBody()
        }
        rules = _with_math(model.getListOfRules())
        self.rules = {r.getVariable(): formula for r, formula in rules if r.isAssignment()}
        self.rates = {r.getVariable(): formula for r, formula in rules if r.isRate()}
        self.values = {p.getId(): _value(p) for p in model.getListOfParameters()}
        self.values |= {c.getId(): _size(c) for c in model.getListOfCompartments()}
        self.one_by_custom = {c.getId() for c in model.getListOfCompartments() if c.getLevel() < 3}
        self.starts: dict[str, Formula] = {}
        self.species = {s.getId(): self._species(s, model) for s in model.getListOfSpecies()}
        self.reactions = {r.getId(): self._reaction(r) for r in model.getListOfReactions()}
        starts = _with_math(model.getListOfInitialAssignments())
        self.starts |= {assignment.getSymbol(): formula for assignment, formula in starts}
        self.events = [e for k, x in enumerate(model.getListOfEvents()) if (e := _event(x, k))]
        moving = [k for k, s in self.species.items() if not s.is_constant and k not in self.rules]
        assigned = [name for event in self.events for name in event.assignments]
        self.states = list(dict.fromkeys([*moving, *self.rates, *assigned]))

    def _species(self, species: Any, model: Any) -> Species:
        name, compartment = species.getId(), species.getCompartment()
        is_amount, has_amount = species.getHasOnlySubstanceUnits(), species.isSetInitialAmount()
        value = species.getInitialAmount() if has_amount else species.getInitialConcentration()
        known = has_amount or species.isSetInitialConcentration()
        self.values[name] = value if known else None
        if known and value and is_amount != has_amount:
            self.starts[name] = [value, compartment, Call("times" if is_amount else "divide", 2)]
        reacts = not species.getBoundaryCondition() and not species.getConstant()
        factor = species.getConversionFactor() or model.getConversionFactor()
        return Species(compartment, is_amount, species.getConstant(), reacts, factor)

    def _reaction(self, reaction: Any) -> Reaction:
        sides = {"minus": reaction.getListOfReactants(), "plus": reaction.getListOfProducts()}
        changes = [
            (part.getSpecies(), sign, self._stoichiometry(part))
            for sign, parts in sides.items()
            for part in parts
        ]
        if not reaction.isSetKineticLaw() or not (law := reaction.getKineticLaw()).isSetMath():
            return Reaction(None, {}, changes)
        local = map(law.getParameter, range(law.getNumParameters()))
        return Reaction(_formula(law.getMath()), {p.getId(): _value(p) for p in local}, changes)

    def _stoichiometry(self, part: Any) -> Formula:
        if part.isSetStoichiometryMath() and part.getStoichiometryMath().isSetMath():
            return _formula(part.getStoichiometryMath().getMath())
        value = part.getStoichiometry() / (part.getDenominator() or math.nan)
        missing = part.getLevel() > 2 and not part.isSetStoichiometry()
        if not part.isSetId():
            return [assumed(1, f"a stoichiometry of {part.getSpecies()!r}") if missing else value]
        self.values[part.getId()] = None if missing else value
        self.one_by_custom.add(part.getId())
        return [part.getId()]


def _formula(node: Any) -> Formula:
    return postfix(node, _split)


def _split(node: Any) -> tuple[Step, list[Any]]:
    kind = _AST.get(node.getType(), "unknown")
    kind = "exponentiale" if node.getType() == libsbml.AST_CONSTANT_E else kind
    if node.isNumber() or kind in CONSTANTS:
        return node.getValue() if node.isNumber() else CONSTANTS[kind], []
    if kind in ("name", "time"):
        return node.getName() if kind == "name" else TIME, []
    operands = [node.getChild(k) for k in range(node.getNumChildren())]
    if kind == "function":
        return Call(node.getName(), len(operands), defined=True), operands
    return Call("rateOf" if kind == "rate_of" else kind, len(operands)), operands


def _with_math(elements: Any) -> list[tuple[Any, Formula]]:
    return [(element, _formula(element.getMath())) for element in elements if element.isSetMath()]


def _arguments(function: Any) -> list[str]:
    return [function.getArgument(k).getName() for k in range(function.getNumArguments())]


def _value(parameter: Any) -> float | None:
    return parameter.getValue() if parameter.isSetValue() else None


def _size(compartment: Any) -> float | None:
    """A point has no size, and its species are amounts."""
    if compartment.isSetSize() or compartment.getLevel() == 1:
        return compartment.getSize()
    return 1.0 if compartment.getSpatialDimensionsAsDouble() == 0 else None


def _event(event: Any, k: int) -> Event | None:
    name, trigger = event.getId() or f"number {k + 1}", event.getTrigger()
    assignments = {a.getVariable(): f for a, f in _with_math(event.getListOfEventAssignments())}
    if not (assignments and event.isSetTrigger() and trigger.isSetMath()):
        return None
    if event.isSetDelay() and event.getDelay().isSetMath():
        raise unsupported(f"a delay in the event {name!r}")
    node = trigger.getMath()
    order, sides = _AST.get(node.getType()), [node.getChild(0), node.getChild(1)]
    clock, time = sides if order in ("gt", "geq") else sides[::-1]
    compares = order in ("gt", "geq", "lt", "leq") and node.getNumChildren() == 2
    if not compares or clock.getType() != libsbml.AST_NAME_TIME:
        raise unsupported(
            f"the event {name!r}, triggered by a state or by anything but a time that has come "
            f"({libsbml.formulaToL3String(node)[:80]})"
        )
    strict, waits = order in ("gt", "lt"), not event.getUseValuesFromTriggerTime()
    return Event(name, _formula(time), strict, not trigger.getInitialValue(), waits, assignments)


def _refuse_features(document: Any) -> None:
    model = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        name = plugin.getPackageName()
        required = document.getLevel() > 2 and plugin.getRequired() and name != "l3v2extendedmath"
        if name == "comp":  # many files only declare it
            required = model.getPlugin(name).getNumSubmodels()
        if required or name == "fbc":
            raise unsupported(f"the SBML package {name!r}")
    for k in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(k)):
            raise unsupported(f"the SBML package {document.getUnknownPackagePrefix(k)!r}")
    if any(rule.isAlgebraic() and rule.isSetMath() for rule in model.getListOfRules()):
        raise unsupported("an algebraic rule")
    if any(constraint.isSetMath() for constraint in model.getListOfConstraints()):
        raise unsupported("an SBML constraint")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(
                f"the fast reaction {reaction.getId()!r}, an algebraic rule in disguise"
            )


def _refuse_errors(document: Any) -> None:
    """Any that libSBML met in reading, and the ambiguities that its validators find."""
    errors = [*map(document.getError, range(document.getNumErrors()))]
    errors = [error for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
    categories = [v for name, v in vars(libsbml).items() if name.startswith("LIBSBML_CAT_")]
    # One at a time, since even a harmless error keeps the later validators from running
    for wanted in (
        libsbml.LIBSBML_CAT_IDENTIFIER_CONSISTENCY,
        libsbml.LIBSBML_CAT_GENERAL_CONSISTENCY,
    ):
        if errors:
            break
        for category in categories:
            document.setConsistencyChecks(category, category == wanted)
        document.checkConsistency()
        found = map(document.getError, range(document.getNumErrors()))
        errors = [error for error in found if error.getErrorId() in _AMBIGUOUS]
    if errors:
        message = " ".join(errors[0].getMessage().split())
        raise ValueError(f"The SBML has an error in line {errors[0].getLine()}: {message}")
