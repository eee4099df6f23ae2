"""What `after` means: a hazard, a survival function with its density, or a fixed length."""

from collections.abc import Sequence
from typing import NamedTuple

from agesim.formula.traversal import substitute
from agesim.formula.tree import INFINITY, ONE, ZERO, Node, Op, bound_variable, integral, less, log, make
from agesim.model.system import Guard, Requirement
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


def _positive(formula: Formula, subject: str) -> Requirement:
    holds = less(0, formula.node) * less(formula.node, INFINITY)
    message = f"{subject} must be positive and finite, but it is"
    return Requirement(holds, formula.node, message, formula.place)


def _finite(formula: Formula, subject: str) -> Requirement:
    holds = less(make(Op.ABS, formula.node), INFINITY)
    return Requirement(holds, formula.node, f"{subject} must be finite, not", formula.place)


def _by_density(stay: DensityStay) -> Departure:
    given, place, age = stay.density.node, stay.density.place, bound_variable()
    end = stay.until.node if stay.until else INFINITY
    body = substitute(given, {AGE: age})
    total = integral(body, age, 0, end)
    requirements = [_not_negative(stay.until, "`until`")] if stay.until else []
    remark = "this density has been normalised, since its integral is not 1 but"
    requirements += [
        _positive(Formula(total, "", place), "the integral of this density"),
        Requirement(less(make(Op.ABS, total - 1), _UNNOTICED), total, remark, place, is_warning=True),
    ]
    survival = integral(body, age, AGE, end) / total
    guards = [Guard(given, "this density is negative", place)]
    return Departure(survival, given / total, end, releases=True, requirements=requirements, guards=guards)


def _by_name(stay: NamedStay) -> Departure:
    given = {key: formula.node for key, formula in stay.arguments.items()}
    if stay.distribution == "uniform":
        return _uniform(stay.arguments["low"], stay.arguments["high"])
    needs = [(_finite if key == "meanlog" else _positive)(x, f"`{key}`") for key, x in stay.arguments.items()]
    return Departure(hazard=_HAZARDS[stay.distribution](given), requirements=needs)


def _uniform(low: Formula, high: Formula) -> Departure:
    width = high.node - low.node
    survival, density = make(Op.MIN, 1, (high.node - AGE) / width), make(Op.LESS_EQUAL, low.node, AGE) / width
    requirements = [_not_negative(low, "`low`"), _positive(Formula(width, "", high.place), "`high` − `low`")]
    return Departure(survival, density, high.node, releases=True, requirements=requirements)


def _exponential(given: dict[str, Node]) -> Node:
    return given["rate"] if "rate" in given else 1 / given["mean"]


def _gamma(given: dict[str, Node]) -> Node:
    if "mean" in given:
        shape, scale = (given["mean"] / given["sd"]) ** 2, given["sd"] ** 2 / given["mean"]
    else:
        shape, scale = given["shape"], given["scale"] if "scale" in given else 1 / given["rate"]
    return make(Op.GAMMA_HAZARD, AGE / scale, shape) / scale


def _weibull(given: dict[str, Node]) -> Node:
    shape, scale = given["shape"], given["scale"]
    return (AGE / scale) ** (shape - 1) * (shape / scale)


def _lognormal(given: dict[str, Node]) -> Node:
    if "mean" in given:
        variance = log(1 + (given["sd"] / given["mean"]) ** 2)
        meanlog, sdlog = log(given["mean"]) - variance / 2, make(Op.SQRT, variance)
    else:
        meanlog, sdlog = given["meanlog"], given["sdlog"]
    return make(Op.NORMAL_HAZARD, (log(AGE) - meanlog) / sdlog) / (sdlog * AGE)


_HAZARDS = {"exponential": _exponential, "gamma": _gamma, "weibull": _weibull, "lognormal": _lognormal}
