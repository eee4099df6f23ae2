"""However a scenario is saved or typed, it is read as the clean file is."""

import io
import unicodedata

import pytest

from agesim.scenario.load import load_scenario
from agesim.scenario.parameters import chosen_parameters, parameter_values
from tests.scenario.support import CLEAN, SHIPPED, changed, meaning, read

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows-1252 that is partly valid utf-8": changed("beta * i", "beta\u00a0×\u00a0i").encode("cp1252"),
    "loose accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "trailing spaces and tabs": CLEAN.replace("\n", " \t \n\t\n"),
    "hard spaces": CLEAN.replace(" ", "\u00a0"),
    "document markers": f"---\n{CLEAN}...\n",
    "comments": CLEAN.replace("\n", "  # note: a, b\n"),
    "5e-1": changed("0.5", "5e-1"),
    "5E-1": changed("0.5", "5E-1"),
    ".5": changed("0.5", ".5"),
    "050": changed("50", "050"),
    "quoted numbers": changed("0.2", "'0.2'", changed("50", '"50"')),
    "True and yes": changed("aged: true, infected: true", "aged: True, infected: yes"),
    "no": changed("R: {}", "R: {aged: no, infected: FALSE}"),
    "empty compartment": changed("R: {}", "R:"),
    "keys in another case": changed("flows", "Flows", changed("rate: gamma", "RATE: gamma")),
    "alias": changed("R: {}", "R: {aged: *no}", changed("S: {", "S: {aged: &no false, ")),
    "merge key": changed("- {from: i,", "- {<<: *first, from: i,", changed("- {", "- &first {")),
    "pasted product": changed("beta * i", "beta·i"),
    "folded formula": changed(
        "{from: S, to: i, rate: beta * i}", "from: S\n    to: i\n    rate: >\n      beta\n      * i"
    ),
    "a list of one": changed("from: S", "from: [S]"),
    "a share of one": changed("to: R", "to: {R: 1}"),
    "format": "format: 1\n" + CLEAN,
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(name, tmp_path):
    path = tmp_path / "mes modèles" / "model.yaml"
    path.parent.mkdir()
    path.write_bytes(SAME[name].encode() if isinstance(SAME[name], str) else SAME[name])
    assert meaning(load_scenario(path)) == meaning(read(CLEAN))


def test_the_comparison_notices_a_change():
    assert meaning(read(changed("beta * i", "beta / i"))) != meaning(read(CLEAN))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert meaning(load_scenario("-")) == meaning(read(CLEAN)) | {"name": "stdin"}


def test_a_distribution_in_another_letter_case():
    first, second = (
        read(changed("rate: gamma", f"after: {{{text}: 1}}"))
        for text in ("distribution: lognormal, mean: 2, sd", "Distribution: Log-Normal, Mean: 2, SD")
    )
    assert meaning(first) == meaning(second)


def test_micro_and_mu_are_one_name():
    scenario = read(changed("gamma: 0.2", "µ: 0.2", changed("rate: gamma", "rate: μ")))
    assert parameter_values(scenario, chosen_parameters(scenario, None, {"µ": "3"}))["μ"] == 3


@pytest.mark.parametrize("name", ["lambda", "β", "e", "no", "on", "null", "true", "N", "min", "pi", "and"])
def test_any_identifier_is_a_name(name):
    scenario = read(CLEAN.replace("gamma", name))
    assert scenario.flows[1].rate.node.label == ("parameter", name)


def test_arguments_shadow_names_and_definitions_come_in_any_order():
    definitions = "definitions:\n  f(beta): g(beta, 2) * gamma\n  g(gamma, S): gamma^S\n"
    with_definitions = read(definitions + changed("rate: gamma", "rate: f(a)"))
    assert (
        with_definitions.flows[1].rate.node
        is read(changed("rate: gamma", "rate: a^2 * gamma")).flows[1].rate.node
    )


def test_an_argument_is_not_captured_by_a_variable_of_integration():
    nested = "definitions:\n  F(x): integral(x * exp(-s), s)\noutputs:\n  o: integral(F(s) * i(s), s)\n"
    written_out = "outputs:\n  o: integral(integral(u * exp(-s), s) * i(u), u)\n"
    assert meaning(read(CLEAN + nested).outputs) == meaning(read(CLEAN + written_out).outputs)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_scenarios_load_without_a_warning(path):
    scenario = load_scenario(path)
    assert (scenario.warnings, scenario.unused) == ((), {})
