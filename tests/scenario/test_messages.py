"""A fault gets one message, with its place, its cause and its mend."""

import pytest

from agesim.scenario.load import load_scenario
from tests.scenario.support import CLEAN, changed, problems, read

RATE = "rate: gamma"


def added(text):
    return CLEAN + text + "\n"


def event(keys):
    return added(f"events: [{{{keys}}}]")


# The scenario, the text at which the caret must stand, and words of the message or the hint.
BAD = {
    "unknown key": (changed(RATE, "rte: gamma"), "rte", "unknown key 'rte'", "Did you mean 'rate'"),
    "unknown section": (changed("parameters", "paramaters"), "paramaters", "Did you mean 'parameters'"),
    "unknown name": (changed("beta * i", "btea * i"), "btea", "Did you mean 'beta'"),
    "name in another case": (changed("beta * i", "beta * I"), "I}", "Letter case"),
    "a letter for its name": (changed("beta * i", "β * i"), "β", "Did you mean 'beta'"),
    "a list of targets": (changed("to: R", "to: [R, S]"), "[R", "shares such as"),
    "a word processor's dash": (changed("- {from: i", "– {from: i"), "–", "plain -"),
    "unknown function": (changed(RATE, "rate: ln(2)"), "ln(", "log(x)"),
    "unknown compartment": (changed("to: R", "to: Rr"), "Rr", "Did you mean 'R'"),
    "unknown distribution": (changed(RATE, "after: {distribution: gama}"), "gama", "Did you mean 'gamma'"),
    "unknown name in a preset": (added("presets: {x: {bta: 1}}"), "bta", "Did you mean 'beta'"),
    "duplicate key": (changed("  gamma", "  beta: 1\n  gamma"), "beta: 1", "twice", "line 3"),
    "duplicate key in another case": (changed(RATE, RATE + ", Rate: 1"), "Rate", "twice"),
    "duplicate section": (added("flows: []"), "flows: []", "twice"),
    "micro and mu": (changed("  gamma", "  µ: 1\n  μ: 2\n  gamma"), "μ", "defined twice"),
    "defined twice": (added("definitions: {S: 1}"), "S: 1", "defined twice", "compartment on line 6"),
    "compartment named like a parameter": (changed("  gamma", "  R: 1\n  gamma"), "R: {}", "defined twice"),
    "a bare start": (changed("{initial: 0.99}", "0.99"), "0.99", "{initial: 0.99}"),
    "a bare end": (changed("{end: 50}", "50"), "50", "{end: 50}"),
    "output named like a compartment": (added("outputs: {R: 2}"), "R: 2", "defined twice"),
    "circular parameters": (
        changed("0.5", "2 * gamma", changed("0.2", "beta")),
        "2 *",
        "beta -> gamma -> beta",
    ),
    "circular definitions": (added("definitions: {f(x): g(x), g(x): f(x)}"), "f(x): g", "f -> g -> f"),
    "circular preset": (added("presets: {x: {beta: 2 * beta}}"), "2 * beta", "circular"),
    "tab": (changed("  gamma", "\tgamma"), " gamma", "tab", "spaces"),
    "indentation": (changed("  R: {}", " R: {}"), "R: {}", "line up"),
    "open brace": (changed("R: {}", "R: {initial: 1"), "{initial: 1", "still open"),
    "no space after a colon": (changed(RATE, "rate:gamma"), "rate:gamma", "colon and a space"),
    "code fence": (f"```yaml\n{CLEAN}```", "```", "Markdown"),
    "cut at a comma": (changed(RATE, "rate: max(gamma, 0.1)"), "max(", "comma", "quotes"),
    "key cut at a comma": (added("definitions: {K(a, b): a}"), "K(a", "comma", "quotes"),
    "decimal comma": (changed("0.5", "0,5"), ",5", "decimal point"),
    "decimal comma in braces": (changed("0.99", "0,99"), "0,99", "decimal point"),
    "decimal comma in a call": (changed(RATE, 'rate: "exp(-0,5)"'), "exp", "1 argument", "decimal point"),
    "decimal comma in max": (changed(RATE, 'rate: "max(a, 0,5)"'), "max", "decimal mark"),
    "decimal commas in a list": (event("at: [1,5, 2,5], to: S, count: 1"), "5, 2", "decimal mark"),
    "a number for a compartment": (changed("{initial: 0.99}", "0.99"), "0.99", "initial"),
    "missing *": (changed("beta * i", "beta i"), "i}", "Write *"),
    "missing * in a name": (changed("beta * i", "betai"), "betai", "beta * i"),
    "missing * before a bracket": (changed("beta * i", "beta(1 + i)"), "beta(", "beta * (...)"),
    "age in a plain compartment": (changed("beta * i", "beta * a"), "a}", "'S' cannot depend on the age"),
    "age through a definition": (changed("beta * i", "f", added("definitions: {f: a}")), "f}", "as 'f' does"),
    "age in an output": (added("outputs: {o: i(a)}"), "a)", "age", "integral"),
    "state in a parameter": (changed("0.5", "S"), "S", "`definitions`"),
    "equilibrium in a flow": (changed(RATE, "rate: endemic(S)"), "endemic", "an equilibrium"),
    "density of a plain compartment": (added("outputs: {o: S(0)}"), "S(0)", "not an aged"),
    "too few arguments": (changed(RATE, 'rate: "where(a, 1)"'), "where", "3 arguments, not 2"),
    "too many arguments": (added("definitions:\n  f(x): x\n  g: f(1, 2)"), "f(1", "1 argument, not 2"),
    "function without arguments": (added("definitions: {f(x): x, g: 2 * f}"), "f}", "Write f(x)"),
    "shares": (changed("to: R", "to: {R: 0.5, S: 0.6}"), "to: {", "sum to 1.1"),
    "negative share": (changed("to: R", "to: {R: -0.5, S: 0.5, i: 1}"), "-0.5", "between 0 and 1"),
    "infinite integral": (changed("beta * i", "integral(beta * i)"), "integral", "infinite", "i(a)"),
    "nan": (changed("0.5", "nan"), "nan", "NaN"),
    "yaml's nan": (changed("0.5", ".nan"), ".nan", "NaN"),
    "0/0": (changed("0.5", "0/0"), "0/0", "NaN"),
    "no value": (changed("0.5", ""), "", "found nothing"),
    "not a flag": (changed("aged: true", "aged: maybe"), "maybe", "true or false"),
    "reserved name": (changed("  gamma", "  t: 1\n  gamma"), "t: 1", "reserved"),
    "two starts": (changed("initial: 0.01", "initial: 1, history: 1"), "history", "two starts"),
    "density without age": (changed("initial: 0.99", "initial_density: 1"), "initial_d", "aged: true"),
    "two laws": (changed(RATE, RATE + ", after: 1"), "after", "both"),
    "no law": (changed(", " + RATE, ""), "{from: i", "`rate`, `flux`, `after` or `at_age`"),
    "flux from an aged compartment": (changed(RATE, "flux: 1"), "i, to: R", "`rate`"),
    "stay in a plain compartment": (changed("rate: beta * i", "after: 1"), "S, to", "not aged"),
    "arguments of a stay": (
        changed(RATE, "after: {distribution: gamma, mean: 1}"),
        "distr",
        "`mean` and `sd`",
    ),
    "event without a time": (event("to: S, count: 1"), "{to", "`at` or `when`"),
    "percentage": (event("at: 1, from: S, fraction: 40"), "40", "0.4"),
    "until without every": (event("at: 1, until: 2, to: S, count: 1"), "until", "no `every`"),
    "negative end": (changed("50", "-1"), "-1", "positive"),
    "tolerance": (changed("50", "50, tolerance: 1e-20"), "1e-20", "1e-12"),
    "newer format": ("format: 2\nnovelty: 1\n" + CLEAN, "2", "newer"),
    "second document": (added("---\nname: b"), "name: b", "second document"),
    "python tag": (changed("0.5", "!!python/object/apply:os.getcwd []"), "!!python", "tag"),
    "name with a folder": (added("name: ../elsewhere"), "name", "-o"),
    "name with a drive": (added("name: c:x"), "name", "-o"),
    "escape code": (changed("Données d'été", '"\\e[2J"'), '"', "control character"),
    "raw escape code": (changed("Données", "\x1b[2J"), "?[2J", "U+001B"),
    "empty": ("", "", "empty"),
    "not a mapping": ("day,value\n0,1", "day", "not a scenario"),
}


@pytest.mark.parametrize("name", BAD)
def test_one_message_with_place_cause_and_mend(name):
    text, at, *words = BAD[name]
    (problem,) = problems(read, text)
    place = problem.place
    assert str(problem).startswith(f"model.yaml:{place.line}:{place.column}: ")
    assert place.text[place.column - 1 :].startswith(at), str(problem)
    assert all(word in f"{problem.message} {problem.hint}" for word in words), str(problem)
    assert "\x1b" not in str(problem)


def test_the_head_count_as_a_paper_writes_it_gets_a_warning():
    (warning,) = read(changed("beta * i", "beta * i(t)")).warnings
    assert str(warning).startswith("model.yaml:10:35: i(t) is the density at the age t")


def test_all_errors_come_at_once_in_the_order_of_the_file():
    text = changed("0.5", "0,5", changed(RATE, "rte: 1", changed("* i", "* j", changed("50", "2x"))))
    assert [problem.place.line for problem in problems(read, text)] == [3, 10, 11, 12]


def test_a_fault_in_a_folded_formula_is_on_its_own_line():
    (problem,) = problems(read, added("outputs:\n  o: >\n    S\n    + S * Q"))
    assert (problem.place.line, problem.place.column) == (16, 11)


@pytest.mark.parametrize(
    ("data", "start"),
    [
        (CLEAN.encode() + b"# \xe9\n", "m.yaml:13:1: this line is not valid UTF-8"),
        ("a: 1\r# заметка\r".encode("cp1251"), "m.yaml:2:1: this line is in an encoding other than"),
        (b"\x89HDF\r\n\x1a\n\0\0", "cannot read m.yaml: it is a result file"),
    ],
)
def test_a_file_that_is_not_readable_text(data, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.yaml").write_bytes(data)
    assert str(problems(load_scenario, "m.yaml")[0]).startswith(start)


def test_a_missing_file_and_a_folder(tmp_path):
    (tmp_path / "model.yaml").write_text("")
    assert problems(load_scenario, tmp_path / "modle.yaml")[0].hint == "Did you mean 'model.yaml'?"
    assert "folder" in problems(load_scenario, tmp_path)[0].message
