"""What an SBML model's names stand for, at the start and later; and its differential equations."""

from collections.abc import Callable, Mapping

from .formulas import TIME, Lookup, Writer, assumed, number
from .sbml import Sbml

# What the tables make of a name at the start, from a function that gives what the SBML would
Override = Callable[[Callable[[], str]], str]


class Scope:
    """A `Lookup` at one time. It defines a name when that is first read, with the `suffix`."""

    def __init__(self, sbml: Sbml, writer: Writer, time: str, suffix: str) -> None:
        self.sbml, self.writer, self.time, self.suffix = sbml, writer, time, suffix
        self._known: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        if self._known.get(name) == "":
            raise ValueError(f"The problem defines {name!r} in terms of itself.")
        if name not in self._known:
            self._known[name] = ""
            self._known[name] = self._named(name)
        return self._known[name]

    def _named(self, name: str) -> str:
        if name == TIME:
            return self.writer.define(f"time{self.suffix}", self.time)
        return self.writer.define(name + self.suffix, self.text(name), own=not self.suffix)

    def _is_computed(self, name: str) -> bool:
        return name == TIME or name in self.sbml.rules or name in self.sbml.reactions

    def text(self, name: str) -> str:
        if name in self.sbml.rules:
            return self.writer.write(self.sbml.rules[name], self)
        reaction = self.sbml.reactions[name]
        if reaction.law is None:
            raise ValueError(f"The reaction {name!r} has no kinetic law.")

        def lookup(symbol: str) -> str:
            if symbol not in reaction.parameters:
                return self(symbol)
            value = _value(symbol, reaction.parameters[symbol])
            return self.writer.define(f"{name}_{symbol}", value)

        return self.writer.write(reaction.law, lookup)


class Start(Scope):
    """At time 0. What is neither a state nor computed keeps the value that it has here."""

    def __init__(
        self, sbml: Sbml, writer: Writer, states: Mapping[str, str], given: Mapping[str, Override]
    ) -> None:
        super().__init__(sbml, writer, "0", "_initial")
        self.states, self.given = states, given

    def _named(self, name: str) -> str:
        if name in self.states or self._is_computed(name):
            return super()._named(name)
        return self.writer.define(name, self.text(name), own=True)

    def text(self, name: str) -> str:
        if self._is_computed(name):
            return super().text(name)
        if name in self.given:
            return self.given[name](lambda: self._usual(name))
        return self._usual(name)

    def _usual(self, name: str) -> str:
        if name in self.sbml.starts:
            return self.writer.write(self.sbml.starts[name], self)
        if name in self.sbml.one_by_custom and self.sbml.values[name] is None:
            return number(assumed(1, f"a value for {name!r}"))
        return _value(name, self.sbml.values.get(name))


class Later(Scope):
    def __init__(self, start: Start, time: str, suffix: str = "") -> None:
        super().__init__(start.sbml, start.writer, time, suffix)
        self.start = start

    def _named(self, name: str) -> str:
        if self._is_computed(name):
            return super()._named(name)
        return self.start.states.get(name) or self.start(name)


def _value(name: str, value: float | None) -> str:
    if value is None:
        raise ValueError(f"{name!r} has no value in the SBML or in the tables.")
    return number(value, f"as the value of {name!r}")


def slopes(sbml: Sbml, writer: Writer, states: Mapping[str, str], lookup: Lookup) -> dict[str, str]:
    """The rate of change of each state, by its identifier."""
    flows: dict[str, str] = {}
    for reaction, own in sbml.reactions.items():
        for name, sign, stoichiometry in own.changes:
            if sbml.species[name].reacts:
                term, count = lookup(reaction), writer.write(stoichiometry, lookup)
                term = term if count == "1" else writer.apply("times", count, term)
                earlier = [flows[name]] if name in flows else []
                flows[name] = writer.apply(sign, *earlier, term)
    for name in flows:
        species = sbml.species[name]
        if species.factor:
            flows[name] = writer.apply("times", lookup(species.factor), flows[name])
        if not species.is_amount:
            flows[name] = writer.apply("divide", flows[name], lookup(species.compartment))
    rates = {name: writer.write(rate, lookup) for name, rate in sbml.rates.items()}
    return dict.fromkeys(states, "0") | flows | rates
