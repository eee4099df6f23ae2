"""What each command reports, against the closed forms of the SIR model with births."""

import io
import math
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import agesim
from agesim.cli.main import COMMANDS, execute
from agesim.cli.shipped import shipped_scenarios
from tests.cli.processes import ROOT
from tests.fixtures.kinds import SMALL

CASES = ROOT / "tests" / "cases"
ENDEMIC = {"S": 0.25, "i": 0.15, "R": 0.6}
DECAY = "compartments: {x: {initial: 1}}\nflows: [{from: x, rate: 1}]\n"


def test_run_writes_a_file_named_after_the_scenario(cli):
    report = cli("run", SMALL, "--json").json
    assert report["output"] == "small.h5"
    assert report["final"] == pytest.approx(ENDEMIC | {"N": 1}, rel=1e-3)
    assert report["steps"] > 0
    assert 0 <= report["error_estimate"] <= report["tolerance"] == 1e-6
    assert agesim.read("small.h5").attributes["command"] == shlex.join(
        ["agesim", "run", str(SMALL), "--json"]
    )


@pytest.mark.parametrize(("options", "kind"), [([], "endemic"), (["--preset", "mild"], "disease-free")])
def test_run_says_which_equilibrium_it_approaches(cli, options, kind):
    text = cli("run", SMALL, *options).out
    assert f"Approaching the {kind} equilibrium" in text
    assert "█" in text
    assert text.endswith("Wrote small.h5\n")


def test_a_cycle_is_not_said_to_approach_its_equilibrium(cli):
    assert cli("run", CASES / "blowflies.yaml", "--json").json["approach"]["approaching"]
    cycle = cli("run", CASES / "blowflies.yaml", "--set", "gamma=28", "--json").json["approach"]
    assert (cycle["equilibrium"], cycle["approaching"]) == ("endemic", False)


def test_run_stores_why_there_is_no_threshold(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(f"{DECAY}simulation: {{end: 2}}".encode())))
    assert "No R0: " in cli("run", "-").out
    result = agesim.read("stdin.h5")
    assert result.final == pytest.approx({"x": math.exp(-2)})
    assert result.threshold is None
    assert "infected" in result.report()["no_threshold_reason"]


def test_r0(cli):
    report = cli("r0", SMALL, "--critical", "beta", "--sensitivity", "--json").json
    assert list(Path().iterdir()) == []
    assert report["pathways"] == pytest.approx({"infection": 4})
    assert report["doubling_time"] == pytest.approx(math.log(2) / 1.5)
    assert report["halving_time"] is None
    assert report["endemic"] == pytest.approx(ENDEMIC)
    assert report["critical"] == pytest.approx({"beta": 0.5})
    assert report["elasticities"]["gamma"] == pytest.approx(-0.8)
    text = cli("r0", SMALL, "--critical", "beta", "--sensitivity").out
    for line in ("R0 = 4\n", "doubling time 0.462098 day", "R0 = 1 at beta = 0.5 (now 2)", "R0 > 1: "):
        assert line in text


def test_set_wins_over_a_preset_and_derived_parameters_follow(cli):
    report = cli("r0", SMALL, "--preset", "mild", "--set", "gamma=9 * mu", "--json", "-o", "r.h5").json
    assert (report["r0"], report["halving_time"]) == pytest.approx((0.25, math.log(2) / 0.75))
    assert report["endemic"] is None
    assert agesim.read("r.h5").parameters["leaving"] == pytest.approx(1)


def test_the_verdict_warns_of_an_endemic_state_below_the_threshold(cli):
    report = cli("r0", CASES / "backward-bifurcation.yaml", "--json").json
    assert report["r0"] < 1
    assert "may persist" in report["verdict"]


def test_stability(cli):
    text = cli("stability", SMALL).out
    assert text.index("Disease-free equilibrium, unstable") < text.index("Endemic equilibrium, stable")
    assert f"-0.2 ± {math.sqrt(0.11):.6g}i" in text


def test_bifurcate_says_where_each_branch_is_stable(cli):
    arguments = ["bifurcate", CASES / "backward-bifurcation.yaml", "--vary", "beta=3:10"]
    report = cli(*arguments, "--json").json
    fold, crossing = (point["value"] for point in report["points"])
    found = [(s["kind"], s["stable"], *sorted([s["from"], s["to"]])) for s in report["stretches"]]
    assert sorted(found) == [
        ("disease_free", False, pytest.approx(crossing), 10),
        ("disease_free", True, 3, pytest.approx(crossing)),
        ("endemic", False, pytest.approx(fold), pytest.approx(crossing)),
        ("endemic", True, pytest.approx(fold), 10),
    ]


def test_bifurcate(cli):
    lines = [line.split() for line in cli("bifurcate", SMALL, "--vary", "beta=0.1:2").out.splitlines()]
    assert ["transcritical", "0.5", "0", "forward"] in lines
    assert ["endemic", "0.5", "2", "stable"] in lines


def test_quiet_drops_only_the_summary_of_a_written_file(cli):
    assert cli("run", SMALL, "--quiet")[:] == (0, "", "")
    assert "R0 = 4" in cli("r0", SMALL, "--quiet").out


def test_a_warning_is_shown_once_and_stored(cli):
    stay = "{from: x, after: {density: 2, until: 1}}"
    Path("w.yaml").write_text(f"compartments: {{x: {{aged: true}}}}\nflows: [{stay}]\nsimulation: {{end: 2}}")
    outcome = cli("run", "w.yaml", "--quiet", "--json")
    assert outcome.err.startswith("w.yaml:2:")
    assert outcome.err.count("warning:") == len(outcome.json["warnings"]) == 1
    assert agesim.read("w.h5").warnings == outcome.json["warnings"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", SMALL, "--tolerance", "0"], "tolerance must be from"),
        (["run", SMALL, "--tolerance", "nan"], "tolerance must be from"),
        (["run", SMALL, "--tolerance", "tight"], "--tolerance"),
        (["run", SMALL, "--set", "beta"], "NAME=VALUE"),
        (["run", SMALL, "--preset", "mld"], "Did you mean 'mild'"),
        (["run", "decay.yaml"], "no `simulation` block"),
        (["r0", SMALL, "--critical", "bta"], "Did you mean 'beta'"),
        (["r0", SMALL, "--at-time", "inf"], "must be finite"),
        (["bifurcate", SMALL], "--vary"),
        (["bifurcate", SMALL, "--vary", "beta=1:2:3"], "NAME=LOW:HIGH"),
        (["bifurcate", SMALL, "--vary", "beta=2:1"], "must be finite and rise"),
        (["bifurcate", SMALL, "--vary", "S=1:2"], "compartment"),
        (["init", "tb-imperfect"], "Did you mean 'tb-imperfect-treatment'"),
        (["rn"], "Did you mean 'run'"),
    ],
)
def test_bad_options(cli, arguments, message):
    Path("decay.yaml").write_text(DECAY)
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_fault_of_the_program_is_one_message(monkeypatch, capsys):
    monkeypatch.delenv("AGESIM_TRACEBACK", raising=False)
    monkeypatch.setattr(agesim.Model, "r0", lambda *_, **__: 1 / 0)
    assert execute(["r0", str(SMALL), "--quiet"]) == 3
    assert capsys.readouterr().err.startswith("error: ZeroDivisionError: division by zero\n  This is a fault")


def test_init_lists_and_copies_every_shipped_scenario(cli):
    names = {path.stem for path in (ROOT / "scenarios").rglob("*.yaml")}
    assert set(cli("init", "--json").json["scenarios"]) == names
    for name, path in shipped_scenarios().items():
        assert cli("init", name).status == 0
        assert Path(f"{name}.yaml").read_text(encoding="utf-8") == path.read_text(encoding="utf-8")
        np.testing.assert_equal(agesim.load(f"{name}.yaml").parameters, agesim.load(path).parameters)


def test_init_keeps_an_edited_copy(cli):
    copy = ["init", "sir-infection-age", "-o", "mine.yaml"]
    assert cli(*copy).status == cli(*copy).status == 0
    Path("mine.yaml").write_text("edited")
    assert cli(*copy).status == 2
    assert Path("mine.yaml").read_text() == "edited"
    assert cli(*copy, "--force").status == 0
    assert "compartments" in Path("mine.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert f"  {command} " in cli("--help").out
    assert cli(command, "--help").out.startswith(f"Usage: agesim {command} ")


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("agesim sta", ["stability"]),
        ("agesim run --tol", ["--tolerance"]),
        ("agesim init tb", ["tb-imperfect-treatment"]),
        ("agesim run s.yaml --set g", ["gamma="]),
        ("agesim r0 s.yaml --preset m", ["mild"]),
    ],
)
def test_shell_completion(cli, monkeypatch, line, offered):
    Path("s.yaml").write_text(f"{DECAY}parameters: {{gamma: 1}}\npresets: {{mild: {{}}, 'm$(x)': {{}}}}")
    monkeypatch.setenv("_AGESIM_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", line)
    monkeypatch.setenv("COMP_CWORD", str(line.count(" ")))
    assert cli().out.split() == offered


def test_an_output_may_be_called_like_a_flows_column(cli):
    text = DECAY.replace("{from", "{name: loss, from") + "outputs: {loss_rate: 2 * x}\nsimulation: {end: 1}\n"
    Path("decay.yaml").write_text(text)
    done = cli("run", "decay.yaml", "--json")
    assert "'loss_rate' is taken" in done.err
    assert done.json["final"] == pytest.approx({"x": 1 / math.e, "loss_rate": 2 / math.e}, rel=1e-6)
    assert agesim.read("decay.h5").trajectory["loss_rate_"][-1] == pytest.approx(1 / math.e, rel=1e-6)


def test_critical_takes_a_list(cli):
    path = shipped_scenarios()["tb-imperfect-treatment"]
    report = cli("r0", path, "--critical", "beta, Lambda", "--json").json
    assert report["critical"] == pytest.approx({"beta": 0.02 / report["r0"], "Lambda": 3 / report["r0"]})


@pytest.mark.parametrize(("name", "hint"), [("r.csv", "export"), ("r.PNG", "--plot"), ("r.json", "--json")])
def test_an_ending_of_another_format_gets_a_warning(cli, name, hint):
    done = cli("r0", SMALL, "-o", name)
    assert done.status == 0
    assert "will be an HDF5 file" in done.err and hint in done.err


def test_a_shipped_name_is_no_file_until_it_is_copied(cli):
    assert "agesim init lockdown" in cli("run", "lockdown.yaml").err
    cli("init", "lockdown")
    assert "Did you mean 'lockdown.yaml'?" in cli("run", "lockdown").err


def test_setting_the_varied_parameter_gets_a_warning(cli):
    path = shipped_scenarios()["tb-imperfect-treatment"]
    assert "--set tau has no effect" in cli("bifurcate", path, "--vary", "tau=1:2", "--set", "tau=3").err


def test_the_help_cuts_no_line_short(cli):
    assert "..." not in cli("--help").out.partition("Commands:")[2]


def test_closed_standard_input_is_bad_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    assert cli("run", "-")[::2] == (2, "error: cannot read <stdin>: it is closed\n")


def test_a_name_that_the_system_cannot_spell_still_names_a_file(cli, monkeypatch):
    Path("decay.yaml").write_text(DECAY + "name: β-decay\nsimulation: {end: 1}\n", encoding="utf-8")
    monkeypatch.setattr(sys, "getfilesystemencoding", lambda: "ascii")
    assert cli("run", "decay.yaml", "--json").json["output"] == "_-decay.h5"
