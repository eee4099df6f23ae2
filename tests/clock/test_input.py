"""What is refused on a shared clock, and what gets a warning."""

import re

import pytest

MODEL = """
definitions:
  C(a, b): 2 + a * b
compartments:
  S: {clock: life, initial_density: a < 2}
  I: {clock: life, infected: true, initial_density: 0.1 * (a < 2)}
flows:
  - {to: S, flux: 1}
  - {from: S, to: I, rate: "integral(C(a, b) * I(b), b)"}
  - {from: I, to: S, rate: 1}
  - {from: [S, I], after: 2}
simulation: {end: 1}
"""
KERNEL, RECOVERY = "2 + a * b", "{from: I, to: S, rate: 1}"


@pytest.fixture
def attempt(cli, tmp_path):
    def call(command, old, new):
        assert old in MODEL
        (tmp_path / "model.yaml").write_text(MODEL.replace(old, new), encoding="utf-8")
        return cli(command, "model.yaml")

    return call


def assert_refused(outcome, message):
    assert outcome.status == 2
    assert re.search(message, outcome.err, re.DOTALL), outcome.err


@pytest.mark.parametrize("command", ["run", "r0"])
@pytest.mark.parametrize(
    ("kernel", "fault"),
    [("1 + a - b", "negative"), ("cos(2 * (a - b)^2)", "negative"), ("sqrt(1 + a - b)", "not a number")],
)
def test_a_faulty_kernel_names_the_flow_and_both_ages(attempt, command, kernel, fault):
    outcome = attempt(command, KERNEL, kernel)
    assert_refused(outcome, rf"model.yaml:9:.*kernel of this flow is {fault}")
    a, b = map(float, re.search(r"a = (\S+) and the other age (\S+)", outcome.err).groups())
    assert b - a > 0.88


@pytest.mark.parametrize(
    ("table", "edges", "message"),
    [
        ("age,0-4,3-9\n0-4,1,2\n3-9,3,4\n", "", "overlap"),
        ("age,0-4,10+\n0-4,1,2\n10+,3,4\n", "", "gap"),
        ("age,0-4,5+\n0-4,1,2\n5+,3,4\n", ", edges: [0, 1]", "begin at 0, 5"),
        ("age,0-4,5+\n0-9,1,2\n10+,3,4\n", "", "0-9"),
        ("1.5,2\n3,4\n", ", edges: [0, 5, 15]", "needs 3 rows"),
        ("1,2\n3,4\n", ", edges: [1, 0]", "overlap"),
        ("", ", edges: [0, 5]", ""),
        ("1,2\n3,4\n", "", "bands are not known"),
        ("1,2,3\n4,5,6\n", ", edges: [0, 1]", "3 columns"),
    ],
)
def test_faulty_bands_name_the_table(attempt, tmp_path, table, edges, message):
    (tmp_path / "contacts.csv").write_text(table, encoding="utf-8")
    assert_refused(
        attempt("check", KERNEL, f"{{table: contacts.csv{edges}}}"), f"error: 'C'.*{message}.*contacts.csv"
    )


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("{from: S, at_age: 1}", "needs `fraction`"),
        ("{from: S, at_age: -1, fraction: 0.5}", "age is negative"),
        ("{from: S, at_age: 1, fraction: 2}", "between 0 and 1|more than 1"),
        ("{from: [S, S], at_age: 1, fraction: 0.6}", "twice"),
        (
            "{from: S, at_age: 1, fraction: 0.6}\n  - {from: S, to: I, at_age: 1, fraction: 0.6}",
            "by all flows, is more than 1: it is 1.2",
        ),
        ("{from: I, rate: 1 - a}", "negative at a = 1"),
        ('{from: I, rate: "integral(exp(-t * a * b) * I(b), b)"}', "mixes both ages"),
    ],
)
def test_a_faulty_flow_is_refused(attempt, flow, message):
    assert_refused(attempt("run", RECOVERY, flow), message)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("{from: I, rate: 0.5 - a * t}", r"rate is negative at t = 0.25\d*, a = (2|1.99)"),
        ("{from: S, at_age: 1, fraction: 0.6}\n  - {from: S, to: I, at_age: 1, fraction: t}", "1 at t = 0.4"),
    ],
)
def test_a_fault_that_comes_during_a_run_gives_its_time(attempt, flow, message):
    outcome = attempt("run", RECOVERY, flow)
    assert outcome.status == 3
    assert re.search(message, outcome.err), outcome.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("I: {clock: life", "I: {clock: lief", "only 'I' names the clock 'lief'.*Did you mean 'life'"),
        ("rate: 1}", 'rate: "min(I(a), 1)"}', "switches on a density"),
        ("clock: life", "aged: true", "kernel in two ages, but 'I' is entered at age 0.*clock: life"),
    ],
)
def test_a_likely_slip_gets_a_warning(attempt, old, new, message):
    outcome = attempt("check", old, new)
    assert outcome.status == 0
    assert re.search(f"warning: .*{message}", outcome.err, re.DOTALL), outcome.err


CARRIERS = """
compartments:
  S: {clock: life}
  E: {clock: life}
  I: {clock: life, infected: true}
  R: {clock: life}
flows:
  - {to: S, flux: 1}
  - {from: S, to: I, rate: 0.1 * I}
  - {from: I, to: E, rate: 1}
  - {from: I, to: R, rate: 1}
  - {from: [S, E, I, R], after: 2}
"""


@pytest.mark.parametrize(
    ("flow", "is_carrier"),
    [
        ("{from: E, to: I, rate: 1}", True),
        ("{from: E, to: I, after: 1}", True),
        ("{from: E, to: I, at_age: 1, fraction: 0.5}", True),
        ("{from: S, to: I, rate: 0.1 * E}", True),
        ("{from: S, to: I, rate: 0.1 * E(a)}", True),
        ('{from: S, to: I, rate: "integral(exp(-abs(a - b)) * E(b), b)"}', True),
        ('{from: S, to: I, rate: "integral(exp(-abs(a - b)) * I(b) / (S(b) + E(b)), b)"}', False),
        ("{from: E, to: I, rate: I}", False),
        ("{from: E, to: R, rate: 1}", False),
    ],
)
def test_r0_names_a_carrier_that_is_not_marked_infected(cli, tmp_path, flow, is_carrier):
    (tmp_path / "model.yaml").write_text(f"{CARRIERS}  - {flow}\n", encoding="utf-8")
    warnings = cli("r0", "model.yaml", "--json").json["warnings"]
    assert re.findall(r"`(\w+)` gives rise to infections", str(warnings)) == ["E"] * is_carrier
