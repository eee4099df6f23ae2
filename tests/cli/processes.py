"""The command in a process of its own, for what cannot be seen from inside one."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def start(*arguments, python=("-m", "agesim"), variables=None, **options):
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
    environment |= {"PYTHONPATH": str(ROOT), "TERM": "xterm"} | (variables or {})
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([sys.executable, *python, *map(str, arguments)], env=environment, **options)


def finish(*arguments, **options):
    """The status, standard output and standard error."""
    with start(*arguments, **options) as process:
        out, err = process.communicate(timeout=200)
    return process.returncode, out, err
