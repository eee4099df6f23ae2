"""Every command and snippet of the manual, page by page and in order, in an empty folder.

- `console`: each `$ ` line must print what is shown under it, and succeed unless that holds `error:`.
- `python`: the blocks of a page share their variables.
- `text` right after one of those two is what it printed. Shown output may leave out lines.
- `yaml`: a whole scenario is run, or checked if it has no `simulation`.
- A block of any other kind, or of `yaml`, whose first line is `# NAME.ENDING` is saved under that name.
"""

import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import typer

import agesim
from agesim.cli.main import COMMANDS, application

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def words_and_numbers(line):
    parts = NUMBER.split(" ".join(line.split()))
    return parts[::2], [float(number) for number in parts[1::2]]


def lines_not_printed(shown, printed):
    """Numbers must agree in all their digits, up to twelve: later ones differ between processors."""
    rest = map(words_and_numbers, printed.splitlines())
    lines = [line for line in shown.splitlines() if line.strip() not in ("", "...")]
    wanted = [(words, pytest.approx(x, rel=1e-12, abs=0)) for words, x in map(words_and_numbers, lines)]
    return [line for line, item in zip(lines, wanted, strict=True) if item not in rest]


def run_session(cli, block):
    """What the last command printed."""
    commands = re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]
    assert commands, block
    for command in commands:
        line, _, shown = command.partition("\n")
        words = shlex.split(line, comments=True)
        if words[0] == "agesim" and not re.search(r"[|<>;&$*]", re.sub(r"'[^']*'|\"[^\"$]*\"", "", line)):
            status, out, err = cli(*words[1:])
        else:
            program = shlex.join(["env", f"PYTHONPATH={ROOT}", sys.executable, "-m", "agesim"])
            script = f'set -eo pipefail; agesim() {{ {program} "$@"; }}; {line}'
            done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
            status, out, err = done.returncode, done.stdout, done.stderr
        assert (status != 0) == ("error:" in shown), f"{line}\n{err}"
        assert lines_not_printed(shown, out + err) == [], f"{line}\n{out}{err}"
    return out + err


def save_and_check(cli, language, block):
    named = re.match(r"# ([\w-]+\.\w+)\n", block)
    if named:
        Path(named[1]).write_text(block if language == "yaml" else block[named.end() :], encoding="utf-8")
    keys = set(re.findall(r"^(\w+):", block, re.MULTILINE))
    if language == "yaml" and not named and keys >= {"compartments", "flows"}:
        Path("unnamed.yaml").write_text(block, encoding="utf-8")
        outcome = cli("run" if "simulation" in keys else "check", "unnamed.yaml")
        assert outcome.status == 0, outcome.err


@each_page
def test_examples_run_and_print_what_is_shown(cli, capsys, page):
    text, variables, printed, end = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, None, 0
    for found in BLOCK.finditer(text):
        language, block = found[2], textwrap.dedent(found[3])
        if language == "text" and printed is not None and text[end : found.start()].isspace():
            assert lines_not_printed(block, printed) == [], printed
        printed, end = None, found.end()
        if language == "console":
            printed = run_session(cli, block)
        elif language == "python":
            capsys.readouterr()
            exec(compile(block, page.name, "exec"), variables)
            printed = capsys.readouterr().out
        else:
            save_and_check(cli, language, block)


def test_a_wrong_digit_or_order_is_noticed():
    printed = "R0 = 2.10787\n  S  0.465117\n"
    assert lines_not_printed("R0 = 2.10787\n...\nS 0.465117", printed) == []
    assert lines_not_printed("R0 = 2.10788", printed) == ["R0 = 2.10788"]
    assert lines_not_printed("S 0.465117\nR0 = 2.10787", printed) == ["R0 = 2.10787"]


@pytest.mark.parametrize("path", sorted((ROOT / "scenarios").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_figures_of_a_paper_are_those_of_r0(cli, path):
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8").replace("−", "-")
    rows = re.search(rf"^\| `{path.stem}` \|.*\n.*", page, re.MULTILINE)[0].splitlines()
    reports = [cli("r0", path, *preset, "--json").json for preset in ([], ["--preset", "extinction"])]
    for row, report in zip(rows, reports, strict=True):
        assert row.endswith(f"| {report['r0']:#.6g} | {report['growth_rate']:#.6g} |")
    section = next(part for part in page.split("\n## ")[1:] if path.stem in part)
    state = re.search(r"endemic state is\s(.*?\d)\.\s", section, re.DOTALL)[1]
    shown = dict(re.findall(r"(\w+) = (?:\S+ = )?([\d.]+)", state))
    assert shown == {name: f"{count:#.6g}" for name, count in reports[0]["endemic"].items()}


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_the_reference_names_every_command_and_option():
    reference = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(application(COMMANDS)).commands
    options = {name for item in commands.values() for option in item.params for name in option.opts}
    wanted = [f"agesim {name}" for name in commands] + [name for name in options if name.startswith("-")]
    assert [name for name in wanted if not re.search(rf"(?<![\w-]){name}(?![\w-])", reference)] == []


def test_the_python_page_names_the_whole_interface():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    classes = [item for name in agesim.__all__ if isinstance(item := getattr(agesim, name), type)]
    names = {*agesim.__all__, *(name for item in classes for name in vars(item))}
    assert [name for name in names if name[0] != "_" and not re.search(rf"\b{name}\b", page)] == []
