"""Cases for the tests of the analysis: shipped ones by name, and small ones written on one line."""

from pathlib import Path

import yaml

from agesim.scenario.checked import Source
from agesim.scenario.load import load_scenario, scenario_from_source
from agesim.scenario.parameters import chosen_parameters
from agesim.solver.case import Case
from agesim.solver.problem import PreparedProblem
from agesim.solver.workspace import Workspace

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
PLAIN = "I: {infected: true, initial: 1}"
AGED = "i: {infected: true, aged: true, initial: 1}"


def path_of(name):
    shipped = ROOT / "scenarios" / f"{name}.yaml"
    return shipped if shipped.exists() else CASES / f"{name}.yaml"


def case_of(scenario, preset=None, **values):
    return Case(PreparedProblem(scenario), Workspace(), chosen_parameters(scenario, preset, values))


def named(name, preset=None, **values):
    return case_of(load_scenario(path_of(name)), preset, **values)


def from_document(document):
    return case_of(scenario_from_source(Source("model.yaml", yaml.safe_dump(document, sort_keys=False), {})))


def document(compartments, flows, **parameters):
    """`flows` are the insides of flow mappings, parted by semicolons."""
    return {
        "parameters": parameters,
        "compartments": yaml.safe_load(f"{{{compartments}}}"),
        "flows": [yaml.safe_load(f"{{{flow}}}") for flow in flows.split(";")],
    }


def model(compartments, flows, **parameters):
    return from_document(document(compartments, flows, **parameters))


def leaky_fixed_immunity():
    """Reinfection that rises with age, within a fixed stay: a varying rate that acts on a point delay."""
    return document(
        f"S: {{}}, {PLAIN}, v: {{aged: true}}",
        """to: S, flux: 0.2; from: [S, I, v], rate: 0.2; from: S, to: I, rate: b * I; from: I, to: v, rate: 1;
        from: v, to: I, rate: 0.2 * b * I * a; from: v, to: S, after: 3""",
        b=3,
    )


def crowded_clinic():
    """Both the infectivity and the recovery depend on age and on the state at once."""
    return document(
        f"S: {{}}, {AGED}",
        """to: S, flux: 1; from: [S, i], rate: 0.1; from: i, rate: a / (1 + i);
        from: S, to: i, rate: b * integral(exp(-a * i / 10) * i(a))""",
        b=0.2,
    )
