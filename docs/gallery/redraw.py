"""Redraws the pictures in this folder by running the commands on the gallery page.

python docs/gallery/redraw.py
"""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from agesim.cli.main import execute

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.with_suffix(".md")


def recipes():
    """For each picture on the page, the commands between it and the picture before."""
    found, commands = {}, []
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        if line.startswith("$ "):
            commands.append(line.removeprefix("$ "))
        elif picture := re.fullmatch(r"!\[.+\]\(gallery/(.+)\)", line):
            found[picture[1]], commands = commands, []
    return found


def shrink(source, target, commands):
    """A palette makes a picture a third of the size. A test holds the stored commands against the page."""
    notes = PngInfo()
    notes.add_text("Commands", "\n".join(commands))
    with Image.open(source) as picture:
        few_colours = picture.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, 1, dither=Image.Dither.NONE
        )
    few_colours.save(target, optimize=True, pnginfo=notes)


def main():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, commands in recipes().items():
            for command in commands:
                if execute(shlex.split(command)[1:]):
                    sys.exit(f"This failed: {command}")
            shrink(name, FOLDER / name, commands)


if __name__ == "__main__":
    main()
