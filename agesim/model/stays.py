"""What `after` means: a hazard, a survival function with its density, or a fixed length."""

from collections.abc import Sequence
from typing import NamedTuple

from agesim.formula.builtins import FUNCTIONS
from agesim.formula.traversal import substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, bound_variable, exp, integral, less, log, make
from agesim.model.laws import Guard, Requirement
from agesim.scenario.checked import AGE, DensityStay, FixedStay, Formula, NamedStay, Stay

_UNNOTICED = 1e-9  # a density whose integral is this near to 1 counts as normalised


class Departure(NamedTuple):
    """People leave by `density` out of `survival`, or at `hazard`. Nobody stays beyond `end`."""

    survival: Node = ONE
    density: Node = ZERO
    end: Node = INFINITY
    hazard: Node = ZERO
    releases: bool = False  # whoever is left at `end` goes this way
    requirements: Sequence[Requirement] = ()
    guards: Sequence[Guard] = ()


def departure_of(stay: Stay) -> Departure:
    if isinstance(stay, FixedStay):
        requirements = (_not_negative(stay.length, "a stay"),)
        return Departure(end=stay.length.node, releases=True, requirements=requirements)
    return _by_density(stay) if isinstance(stay, DensityStay) else _by_name(stay)


def _not_negative(formula: Formula, subject: str) -> Requirement:
    holds = make(Op.LESS_EQUAL, 0, formula.node)
    return Requirement(holds, formula.node, f"{subject} cannot be negative, but it is", formula.place)


def _positive(formula: Formula, subject: str, may_be_infinite: bool = False) -> Requirement:
    holds = less(0, formula.node) * (ONE if may_be_infinite else less(formula.node, INFINITY))
    message = f"{subject} must be positive{'' if may_be_infinite else ' and finite'}, but it is"
    return Requirement(holds, formula.node, message, formula.place)


def _finite(formula: Formula, subject: str) -> Requirement:
    holds = less(make(Op.ABS, formula.node), INFINITY)
    return Requirement(holds, formula.node, f"{subject} must be finite, not", formula.place)


def _by_density(stay: DensityStay) -> Departure:
    given, place = stay.density.node, stay.density.place
    departure, total = _normalised(stay.density, stay.until)
    remark = "this density has been normalised, since its integral is not 1 but"
    warning = Requirement(less(make(Op.ABS, total - 1), _UNNOTICED), total, remark, place, is_warning=True)
    guards = [Guard(given, "this density is negative", place)]
    return departure._replace(requirements=[*departure.requirements, warning], guards=guards)


def _normalised(density: Formula, until: Formula | None) -> tuple[Departure, Node]:
    """The stay, and the integral of the density as given."""
    age, end = bound_variable(), until.node if until else INFINITY
    body = substitute(density.node, {AGE: age})
    total = integral(body, age, 0, end)
    needs = [_not_negative(until, "`until`")] if until else []
    needs.append(_positive(Formula(total, "", density.place), "the integral of this density"))
    survival = integral(body, age, AGE, end) / total
    return Departure(survival, density.node / total, end, releases=True, requirements=needs), total


def _by_name(stay: NamedStay) -> Departure:
    given = {key: formula.node for key, formula in stay.arguments.items()}
    if stay.distribution == "uniform":
        return _uniform(stay.arguments["low"], stay.arguments["high"], stay.until)
    needs = [(_finite if key == "meanlog" else _positive)(x, f"`{key}`") for key, x in stay.arguments.items()]
    law = _LAWS[stay.distribution](given)
    if stay.until is None:
        return Departure(hazard=law.hazard, requirements=needs)
    cut, _ = _normalised(Formula(law.density, "", stay.until.place), stay.until)
    return cut._replace(
        requirements=[*needs, _positive(stay.until, "`until`", may_be_infinite=True), *cut.requirements]
    )


def _uniform(low: Formula, high: Formula, until: Formula | None) -> Departure:
    end = make(Op.MIN, high.node, until.node) if until else high.node
    width = end - low.node
    survival, density = make(Op.MIN, 1, (end - AGE) / width), make(Op.LESS_EQUAL, low.node, AGE) / width
    needs = [_not_negative(low, "`low`")]
    for name, last in (("high", high), ("until", until)):
        if last:
            room = Formula(last.node - low.node, "", last.place)
            needs.append(_positive(room, f"`{name}` − `low`", may_be_infinite=last is until))
    return Departure(survival, density, end, releases=True, requirements=needs)


class _Law(NamedTuple):
    hazard: Node
    density: Node


def _exponential(given: dict[str, Node]) -> _Law:
    rate = given["rate"] if "rate" in given else 1 / given["mean"]
    return _Law(rate, rate * exp(-rate * AGE))


def _gamma(given: dict[str, Node]) -> _Law:
    if "mean" in given:
        shape, scale = (given["mean"] / given["sd"]) ** 2, given["sd"] ** 2 / given["mean"]
    else:
        shape, scale = given["shape"], given["scale"] if "scale" in given else 1 / given["rate"]
    hazard = make(Op.GAMMA_HAZARD, AGE / scale, shape) / scale
    return _Law(hazard, FUNCTIONS["gamma_pdf"].build(AGE, shape, scale))


def _weibull(given: dict[str, Node]) -> _Law:
    shape, scale = given["shape"], given["scale"]
    return _Law(
        (AGE / scale) ** (shape - 1) * (shape / scale), FUNCTIONS["weibull_pdf"].build(AGE, shape, scale)
    )


def _lognormal(given: dict[str, Node]) -> _Law:
    if "mean" in given:
        variance = log(1 + (given["sd"] / given["mean"]) ** 2)
        meanlog, sdlog = log(given["mean"]) - variance / 2, make(Op.SQRT, variance)
    else:
        meanlog, sdlog = given["meanlog"], given["sdlog"]
    hazard = make(Op.NORMAL_HAZARD, (log(AGE) - meanlog) / sdlog) / (sdlog * AGE)
    return _Law(hazard, FUNCTIONS["lognormal_pdf"].build(AGE, meanlog, sdlog))


_LAWS = {"exponential": _exponential, "gamma": _gamma, "weibull": _weibull, "lognormal": _lognormal}
