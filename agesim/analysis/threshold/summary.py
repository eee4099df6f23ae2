"""The threshold report: R0 and its pathways, the growth rate, and both kinds of equilibrium."""

import math
from collections.abc import Sequence

import numpy as np

from agesim import limits
from agesim.analysis.equilibrium.disease_free import require_infection
from agesim.analysis.equilibrium.equilibria import Equilibria, frozen_notes
from agesim.analysis.equilibrium.ranking import ranked
from agesim.analysis.equilibrium.size import too_many
from agesim.analysis.equilibrium.spreading import Spread, near_disease_free, pathways_of
from agesim.analysis.threshold.growth import growth_rates, mean_slopes
from agesim.analysis.threshold.report import Threshold
from agesim.analysis.threshold.sensitivity import critical_value, elasticities
from agesim.analysis.threshold.spread import spread_of
from agesim.errors import InputError
from agesim.formula.groups import cells_of
from agesim.numerics.aliases import Array
from agesim.numerics.batched import quietly
from agesim.solver.case import Case

_SUMS_UP = 1e-7  # how well the pathways must give R0, or the eigenvectors are beyond the range of floats


@quietly
def threshold(
    case: Case, at_time: float = 0.0, critical: Sequence[str] = (), sensitivity: bool = False
) -> Threshold:
    """`critical` names the parameters whose value at R0 = 1 is wanted."""
    found = case.once(Equilibria, at_time)
    equations, points = found.equations, found.points
    require_infection(equations)
    free = found.disease_free.x
    generations = near_disease_free(equations, points, free)
    points.raise_fault()
    r0, growth = float(generations.r0[0]), float(growth_rates(equations, points, free)[0])
    too_large = too_many(case.system, equations.size, limits.DENSE_UNKNOWNS, "unknowns at rest")
    sought = ranked(equations, points, []) if too_large else found.endemic
    endemic, measurable = sought.states.x, 0 < r0 < np.inf
    notes, warnings = [*frozen_notes(case, at_time), *sought.notes], list(found.warnings())
    if too_large:
        notes.append(f"Endemic states were not sought: {too_large}.")
    if r0 == np.inf:
        cause = "some stay infectious for ever, or the incidence rises infinitely steeply"
        notes.append(f"R0 is infinite: {cause}.")
    if np.isnan(growth):
        notes.append("There is no growth rate: the infection fades as its longest stays end, not by a root.")
    leading, choice = next(iter(sought.leading.x), None), None
    if leading is None and len(endemic):
        notes.append("No endemic state is shown: something absent invades each, and ends the infection.")
    elif len(endemic) > 1:
        among = "" if (leading == endemic[-1]).all() else "saddles and those that can be invaded aside, "
        choice = f"There are {len(endemic)} endemic states; {among}that with the most infected is shown."
        notes.append(choice)
    criticals, slopes = {}, dict[str, float]()
    for name in critical:
        criticals[name], remarks = critical_value(case, name, at_time)
        notes += remarks
    if sensitivity and measurable:
        slopes, failures = elasticities(case, r0, at_time)
        warnings += failures
    elif sensitivity:
        notes.append(f"There are no elasticities, since R0 is {r0:g}.")
    kernel_slopes = mean_slopes(equations, points, free) if measurable else None
    pathways, time, spread = _shares(generations, kernel_slopes, notes)
    return Threshold(
        r0=r0,
        pathways=pathways,
        growth_rate=None if np.isnan(growth) else growth,
        generation_time=time if np.isfinite(time) else None,
        disease_free=found.report(free[0]),
        endemic=None if leading is None else found.report(leading),
        endemic_count=len(endemic),
        endemic_choice=choice,
        mean_age_at_infection=None if leading is None else found.mean_age_at_infection(leading),
        at_time=at_time,
        notes=tuple(notes),
        warnings=tuple(warnings),
        critical=criticals,
        elasticities=slopes,
        endemic_sought=not too_large,
        spread=spread,
    )


def _shares(
    generations: Spread, slopes: Array | None, notes: list[str]
) -> tuple[dict[str, float], float, dict[str, dict[str, Array]]]:
    """What the eigenvectors give: the pathways, the generation time and the spread. It may add a note."""
    pathways = {name: float(share[0]) for name, share in pathways_of(generations).items()}
    if slopes is None:
        return pathways, np.nan, {}
    time, r0 = float(generations.generation_time(slopes)[0]), float(generations.r0[0])
    if not generations.equations.system.scenario.groups:
        return pathways, time, {}
    if not math.isclose(sum(pathways.values()), r0, rel_tol=_SUMS_UP):
        cause = "the cases of different groups are too many decades apart"
        notes.append(f"The shares of R0 and the generation time are not known: {cause}.")
        return dict.fromkeys(pathways, r0 if len(pathways) == 1 else np.nan), np.nan, {}
    if not (spread := spread_of(generations)):
        cause = "one set feeds another with the same R0"
        notes.append(f"The groups that drive the spread are not shown: {cause}.")
    return pathways, time, spread


def threshold_beside_run(case: Case) -> Threshold:
    """Refused where it would take longer than the run itself."""
    cells = sum(cells_of(item.axes) for item in case.system.scenario.compartments.values())
    if case.system.scenario.groups and cells > limits.CELLS_BESIDE_RUN:
        size = f"{cells:,} cells, more than {limits.CELLS_BESIDE_RUN:,}"
        raise InputError(f"the compartments have {size}, so R0 is left to `agesim r0`")
    return threshold(case)
