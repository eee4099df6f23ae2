"""The stability report: every equilibrium with its rightmost characteristic roots and a verdict."""

import math

from agesim.analysis.equilibrium.disease_free import require_infection
from agesim.analysis.equilibrium.endemic import require_dense
from agesim.analysis.equilibrium.equilibria import Equilibria, frozen_notes, head_counts
from agesim.analysis.equilibrium.spreading import near_disease_free
from agesim.analysis.equilibrium.structure import FlowStructure
from agesim.analysis.stability.characteristic import Characteristic
from agesim.analysis.stability.report import Equilibrium, Stability
from agesim.analysis.stability.spectrum import Spectrum
from agesim.errors import ComputationError
from agesim.numerics.aliases import Array
from agesim.numerics.batched import quietly
from agesim.scenario.checked import EquilibriumKind
from agesim.solver.case import Case

_LEAST_ROOTS, _MOST_ROOTS = 6, 20  # counting both of a pair
_AT_THE_EDGE = 0.9  # with no root right of this share of it, the edge gives the rate


@quietly
def stability(case: Case, at_time: float = 0.0) -> Stability:
    found = Equilibria(case, at_time)
    require_infection(found.equations)
    require_dense(found.equations, "for its stability")
    r0 = float(near_disease_free(found.equations, found.points, found.disease_free.x).r0[0])
    found.points.raise_fault()
    equilibria = [_equilibrium(found, "disease_free", *x) for x in found.disease_free.each()]
    equilibria += [_equilibrium(found, "endemic", *x) for x in found.endemic.states.each()]
    notes = frozen_notes(case, at_time) + list(found.endemic.notes)
    structures = [*found.disease_free.structures, *found.endemic.states.structures]
    if any(structure.totals or structure.piles.any() for structure in structures):
        notes.append("Zero roots of conserved totals, and of compartments that nobody leaves, are left out.")
    return Stability(r0, tuple(equilibria), at_time, tuple(notes), found.warnings())


def _equilibrium(found: Equilibria, kind: EquilibriumKind, x: Array, structure: FlowStructure) -> Equilibrium:
    spectrum = Spectrum(Characteristic(found.equations, structure, found.points, x))
    roots, line = spectrum.rightmost(_LEAST_ROOTS, _MOST_ROOTS)
    unstable = spectrum.unstable_count
    if line < math.inf and (roots.real > spectrum.margin).sum() != unstable:
        raise ComputationError(f"{unstable} unstable roots were counted, but a different number was found")
    leading = complex(roots[0]) if len(roots) else None
    return Equilibrium(
        kind=kind,
        state=head_counts(found.equations, x),
        stable=spectrum.is_stable,
        roots=roots[roots.imag >= 0],
        unstable_roots=unstable,
        essential_edge=spectrum.edge,
        searched_to=line,
        rate=None if leading is None else leading.real,
        period=2 * math.pi / leading.imag if leading and leading.imag else None,
        verdict=_verdict(spectrum, unstable, leading, line),
    )


def _verdict(spectrum: Spectrum, unstable: int, leading: complex | None, line: float) -> str:
    if leading is None:
        if unstable:
            return "unstable: the incidence rises infinitely steeply"
        if spectrum.edge > -2 * spectrum.margin:
            return "stable: no disturbance grows, but some fade more slowly than any exponential"
        if line < _AT_THE_EDGE * spectrum.edge:
            return f"stable: approached as the longest stays end, at a rate near {-spectrum.edge:.4g}"
        return f"stable: approached at a rate above {max(-line, 0.0):.4g}"
    rate, swing = f"{abs(leading.real):.4g}", ""
    if leading.imag:
        swing = f"oscillation with period {2 * math.pi / leading.imag:.4g}"
    if unstable:
        return f"unstable: {'an ' + swing if swing else 'a disturbance'} grows at rate {rate}"
    if not spectrum.is_stable:
        return f"marginal: to first order, {'an ' + swing if swing else 'a disturbance'} persists"
    return f"stable: {f'damped {swing}, ' if swing else ''}approached at rate {rate}"
