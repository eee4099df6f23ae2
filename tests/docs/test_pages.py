"""Every command and snippet of the manual, page by page and in order, in an empty folder.

- `console`: each `$ ` line must succeed, unless the output shown under it holds `error:`.
- `python`: the blocks of a page share their variables.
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
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_session(cli, block):
    commands = re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]
    assert commands, block
    for command in commands:
        line, _, shown = command.partition("\n")
        words = shlex.split(line, comments=True)
        if words[0] == "agesim" and not re.search(r"[|<>;&$*]", re.sub(r"'[^']*'|\"[^\"$]*\"", "", line)):
            status, _, err = cli(*words[1:])
        else:
            program = shlex.join(["env", f"PYTHONPATH={ROOT}", sys.executable, "-m", "agesim"])
            script = f'set -eo pipefail; agesim() {{ {program} "$@"; }}; {line}'
            done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
            status, err = done.returncode, done.stderr
        assert (status != 0) == ("error:" in shown), f"{line}\n{err}"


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
def test_examples_run(cli, page):
    variables = {"__name__": "__main__"}
    for _, language, indented in BLOCK.findall(page.read_text(encoding="utf-8")):
        block = textwrap.dedent(indented)
        if language == "console":
            run_session(cli, block)
        elif language == "python":
            exec(compile(block, page.name, "exec"), variables)
        else:
            save_and_check(cli, language, block)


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
