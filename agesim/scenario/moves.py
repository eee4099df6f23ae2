"""Flows and events: who moves, where to, and how fast or when."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from agesim import limits
from agesim.errors import Place
from agesim.formula.conditions import is_truth
from agesim.formula.tokens import standard_name
from agesim.formula.traversal import walk
from agesim.formula.tree import ONE, Axes, Op
from agesim.scenario.checked import (
    COUNT,
    DENSITY,
    Among,
    AtAge,
    DensityStay,
    Event,
    FixedStay,
    Flow,
    Formula,
    NamedStay,
    Share,
    Stay,
)
from agesim.scenario.document import Scalar
from agesim.scenario.ends import Endpoint, EndReader
from agesim.scenario.fields import Section
from agesim.scenario.findings import listed, quoted
from agesim.scenario.formulas import FormulaReader, Need, Role, constant
from agesim.scenario.schema import EventSection, FlowSection, MoveSection, StaySection
from agesim.scenario.subscripts import indices_among, quoted_index

SHARE_TOLERANCE = 1e-9

ARGUMENT_SETS: dict[str, list[tuple[str, ...]]] = {
    "exponential": [("mean",), ("rate",)],
    "gamma": [("shape", "scale"), ("shape", "rate"), ("mean", "sd")],
    "weibull": [("shape", "scale")],
    "lognormal": [("mean", "sd"), ("meanlog", "sdlog")],
    "uniform": [("low", "high")],
}

_FLOW_HINT = "A flow may use `t`, the compartments, and `a` if it leaves an aged compartment."
_EVENT_HINT = "An event may use `t` and the compartments, and `a` in a `fraction` of an aged compartment."
_STAY_DENSITY = Role(
    "the density of a stay", Need.AGE | Need.CALCULUS, "It is a formula of `a` and parameters."
)
_OUTSIDE: list[Endpoint | None] = [None]


class Route(NamedTuple):
    """Where a flow or an event leads from one of its sources."""

    source: Endpoint | None
    targets: list[Endpoint]
    groups: Among

    @property
    def compartment(self) -> str | None:
        return self.source.compartment if self.source else None

    def shares(self, fractions: Mapping[Scalar, Formula | None]) -> tuple[Share, ...]:
        found = ((end, fractions[end.text]) for end in self.targets)
        return tuple(Share(end.compartment, fraction, end.positions) for end, fraction in found if fraction)


def _along(role: Role, routes: Sequence[Route], subject: str) -> Role:
    cells = tuple(dict.fromkeys(route.groups for route in routes))
    return replace(role, cells=cells, holder=subject, adding=", or give {} to `from` or `to`")


class MoveReader:
    def __init__(self, formulas: FormulaReader) -> None:
        self.formulas, self.vocabulary, self.findings = formulas, formulas.vocabulary, formulas.findings
        self.count, self.stays = 0, Counter[str]()
        self._ends = EndReader(self.vocabulary, self.findings)
        self._named: dict[str, tuple[Axes, Place]] = {}

    def flows(self, section: FlowSection) -> list[Flow]:
        """One for each source."""
        sources = self._sources(section)
        routes = self._routes(section, sources)
        self._check_law(section, sources, routes)
        role = _along(self._flow_role(section, sources), routes, "this flow")
        with self.formulas.repeated(len(sources), section.place):
            fractions = self._fractions(section, role)
            with self.formulas.repeated(len(fractions), section.place):
                rate, flux = self.formulas.read(section.rate, role), self.formulas.read(section.flux, role)
                name, after = self._name(section.name), self._stay(section.after, routes)
                at_age = self._at_age(section, routes, role)
        for source, _, _ in sources if after else ():
            self.stays[source] += 1
            if self.stays[source] > limits.STAYS:
                message = f"{quoted(source)} passes the limit of {limits.STAYS} flows with `after`"
                self.findings.stop(message, section.place)
        law = rate, flux, after, at_age, section.new_infection, section.place
        return [
            Flow(name, route.compartment, route.shares(fractions), *law, self._recorded(name, route, section))
            for route in routes
        ]

    def _at_age(self, section: FlowSection, routes: list[Route], role: Role) -> AtAge | None:
        given = section.given
        if ("at_age" in given) != ("fraction" in given) and not section.garbled:
            has, lacks = ("at_age", "fraction") if "at_age" in given else ("fraction", "at_age")
            hint = "Together they move that part of those who reach the age. A move at a time is an event."
            self.findings.error(f"a flow with `{has}` needs `{lacks}` too", given[has].place, hint)
        age = self.formulas.read(section.at_age, _along(Role("`at_age`"), routes, "this flow"))
        self._check_fraction(fraction := self.formulas.read(section.fraction, role), "fraction")
        return AtAge(age, fraction) if age and fraction else None

    def _recorded(self, name: str | None, route: Route, section: FlowSection) -> Among:
        """Flows of one name are added up, so they take their indices in the order of the first."""
        if name is None:
            return route.groups
        axes, first = self._named.setdefault(name, (route.groups.axes, section.place))
        if set(axes) != set(route.groups.axes):
            here, there = (
                listed(list(map(quoted_index, x))) or "no index" for x in (route.groups.axes, axes)
            )
            message = f"this flow has {here}, but the flow {quoted(name)} on line {first.line} has {there}"
            hint = "Flows of one name are recorded together, so they need the same indices. Rename one."
            self.findings.error(message, section.place, hint)
        return route.groups._replace(axes=axes)

    def events(self, section: EventSection) -> list[Event]:
        """One for each source."""
        sources, given, read = self._sources(section), section.given, self.formulas.read
        self._exactly_one(section, "an event", ("at", "when"))
        self._exactly_one(section, "an event", ("fraction", "count"))
        if "every" in given and "when" in given:
            hint = "It happens each time the condition becomes true."
            self.findings.error("an event with `when` takes no `every`", given["every"].place, hint)
        if "fraction" in given and "from" not in given and not section.garbled:
            hint = "Add `from`, or give a `count` for arrivals from outside."
            message = "a `fraction` needs a compartment to take it from"
            self.findings.error(message, given["fraction"].place, hint)
        if "until" in given and not {"every", "when"} & given.keys() and not section.garbled:
            self.findings.error("`until` ends a repetition, but there is no `every`", given["until"].place)
        routes = self._routes(section, sources)
        size = _along(Role("an event", Need.DYNAMICS, _EVENT_HINT), routes, "this event")
        is_aged = all(source in self.vocabulary.aged for source, _, _ in sources)
        by_age = replace(size, allows=size.allows | Need.AGE) if is_aged and "fraction" in given else size
        timing = _along(Role("the time of an event"), routes, "this event")
        with self.formulas.repeated(len(sources), section.place):
            fractions = self._fractions(section, by_age)
            with self.formulas.repeated(len(fractions), section.place):
                at = tuple(time for text in section.at if (time := read(text, timing)))
                every, until = read(section.every, timing), read(section.until, timing)
                when = read(section.when, size)
                fraction, count = read(section.fraction, by_age), read(section.count, size)
        if when:
            self._check_condition(when)
        self._check_fraction(fraction, "fraction")
        event = partial(Event, at, when, every, until, fraction=fraction, count=count, place=section.place)
        return [event(x.compartment, x.shares(fractions), groups=x.groups) for x in routes]

    def _check_condition(self, when: Formula) -> None:
        """The moment at which a value passes a level can be located, but not one at which it equals it."""
        tests = (node.args[0] - node.args[1] for node in walk([when.node]) if node.op is Op.EQUAL)
        if not is_truth(when.node):
            self.findings.error("`when` needs a condition", when.place, "Compare two values, as in I > 200.")
        elif any(x.uses_kind("time", COUNT, DENSITY) and not is_truth(x) for x in tests):
            hint = "Write >= or <=, or give the time as `at`."
            self.findings.error("`when` cannot wait for a changing value to equal another", when.place, hint)

    def _exactly_one(self, section: Section, subject: str, keys: tuple[str, ...]) -> None:
        given = [key for key in section.given if key in keys]
        if len(given) > 1:
            message = f"{subject} cannot have both `{given[0]}` and `{given[1]}`"
            self.findings.error(message, section.given[given[1]].place, "Keep one of them.")
        elif not given and not section.garbled:
            choices = listed([f"`{key}`" for key in keys], "or")
            self.findings.error(f"{subject} needs {choices}", section.place)

    def _check_law(self, section: FlowSection, sources: list[Endpoint], routes: list[Route]) -> None:
        given, aged = section.given, self.vocabulary.aged
        self._exactly_one(section, "a flow", ("rate", "flux", "after", "at_age"))
        for key in ("rate", "after", "at_age"):
            if key in given and "from" not in given and not section.garbled:
                hint = "Add `from`, or give a `flux` for arrivals from outside."
                self.findings.error(f"`{key}` needs a compartment to leave", given[key].place, hint)
        for source, _, text in sources:
            if "flux" in given and source in aged:
                message = f"a `flux` cannot leave the aged compartment {quoted(source)}"
                hint = "It does not say at what ages. Give a `rate` per head."
                self.findings.error(message, text.place, hint)
            for key in (key for key in ("after", "at_age") if key in given and source not in aged):
                message = f"`{key}` needs the time since entering, and {quoted(source)} is not aged"
                self.findings.error(message, text.place, f"Give {source} `aged: true`, or use a `rate`.")
        for route in routes if "after" in given else ():
            own = indices_among(route.groups.origin)
            for index in (index for index in route.groups.axes if route.source and index not in own):
                message = (
                    f"`after` ends a stay once, but this flow acts for each {quoted_index(index)} in `to`"
                )
                hint = "Give shares to single groups instead, as in {'R[1]': 0.4, 'R[2]': 0.6}."
                self.findings.error(message, given["after"].place, hint)

    def _flow_role(self, section: FlowSection, sources: list[Endpoint]) -> Role:
        if plain := [source for source, _, _ in sources if source not in self.vocabulary.aged]:
            return Role(f"a flow from the plain compartment {quoted(plain[0])}", Need.DYNAMICS, _FLOW_HINT)
        if "from" not in section.given and not section.garbled:
            return Role("a flow from outside", Need.DYNAMICS, _FLOW_HINT)
        return Role("a flow", Need.DYNAMICS | Need.AGE, _FLOW_HINT)

    def _sources(self, section: MoveSection) -> list[Endpoint]:
        if not section.garbled and not {"from", "to"} & section.given.keys():
            self.findings.error("this moves nobody: it has neither `from` nor `to`", section.place)
        self.count += max(len(section.sources), 1) * (len(section.to) if isinstance(section.to, dict) else 1)
        if self.count > limits.FLOWS:
            message = f"the scenario passes the limit of {limits.FLOWS:,} flows and events"
            self.findings.stop(message, section.place)
        return self._ends.ends(section.sources)

    def _routes(self, section: MoveSection, sources: list[Endpoint]) -> list[Route]:
        """Those whose ends are sound. The indices of any other are not known."""
        to = section.to
        texts = [] if to is None else [to] if isinstance(to, Scalar) else list(to)
        if "from" in section.given and not sources:
            self._ends.ends([text for text in texts if not text.text.lstrip().startswith("[")])
            return []
        routes = []
        for source in [*sources] or _OUTSIDE:
            targets = self._ends.ends(texts, source.compartment if source else None)
            is_sound = len(targets) == len(texts) and (texts or "to" not in section.given)
            if is_sound and not section.garbled and (groups := self._ends.among(source, targets)):
                routes.append(Route(source, targets, groups))
        return routes

    def _fractions(self, section: MoveSection, role: Role) -> dict[Scalar, Formula | None]:
        """By the text of each target."""
        to = section.to
        if not isinstance(to, dict):
            return {to: Formula(ONE, "1", to.place)} if to else {}
        fractions = {key: self.formulas.read(text, role) for key, text in to.items()}
        self._check_total(list(fractions.values()), section.given["to"].place)
        return fractions

    def _check_total(self, fractions: list[Formula | None], place: Place) -> None:
        known = [value for fraction in fractions if (value := constant(fraction)) is not None]
        if len(known) == len(fractions) and not math.isclose(sum(known), 1, abs_tol=SHARE_TOLERANCE):
            hint = "Write the last share as 1 minus the others. Deaths take a flow of their own."
            self.findings.error(f"these shares sum to {sum(known):.12g}, not to 1", place, hint)
            return
        for fraction in fractions:
            self._check_fraction(fraction, "share")

    def _check_fraction(self, fraction: Formula | None, noun: str) -> None:
        if fraction and (value := constant(fraction)) is not None and not 0 <= value <= 1:
            hint = "Write 40% as 0.4." if value > 1 else "It cannot be negative."
            message = f"a {noun} lies between 0 and 1, but this is {value:.12g}"
            self.findings.error(message, fraction.place, hint)

    def _name(self, text: Scalar | None) -> str | None:
        if text is None:
            return None
        name = standard_name(text.text).strip()
        if not (0 < len(name) <= limits.NAME_LENGTH and name.isprintable()) or "/" in name:
            hint = f"It is one line of at most {limits.NAME_LENGTH} characters, without /."
            self.findings.error(f"{quoted(name)} cannot name a flow in the result file", text.place, hint)
        return name

    def _stay(self, after: Scalar | StaySection | None, routes: list[Route]) -> Stay | None:
        read, role = self.formulas.read, _along(Role("a length of stay"), routes, "this flow")
        if not isinstance(after, StaySection):
            length = read(after, role)
            return FixedStay(length) if length else None
        self._exactly_one(after, "`after`", ("density", "distribution"))
        keys = [key for key in after.given if key not in ("density", "distribution", "until")]
        until = read(after.until, role)
        arguments = {key: formula for key in keys if (formula := read(getattr(after, key), role))}
        if density := read(after.density, _along(_STAY_DENSITY, routes, "this flow")):
            for key in keys:
                hint = "It belongs to a `distribution`; a `density` only takes `until`."
                self.findings.error(f"`{key}` has no meaning beside `density`", after.given[key].place, hint)
            return DensityStay(density, until)
        if after.distribution is None:
            return None
        choices = ARGUMENT_SETS[after.distribution]
        if set(keys) not in map(set, choices) and not after.garbled:
            wanted = ", or ".join(" and ".join(f"`{key}`" for key in choice) for choice in choices)
            found = listed([f"`{key}`" for key in keys]) or "nothing"
            message = f"the {after.distribution} distribution cannot be given by {found}"
            self.findings.error(message, after.given["distribution"].place, f"Give {wanted}.")
        return NamedStay(after.distribution, arguments, until, after.place)
