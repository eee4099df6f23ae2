"""The YAML parser's complaints, put in terms of what the author probably did."""

import re

import yaml

from agesim import limits
from agesim.scenario.findings import printable

Position = tuple[int, int]  # row and column, from 0
Explanation = tuple[str, Position, str | None]

TOO_DEEP = f"this is nested deeper than the limit of {limits.YAML_NESTING} levels"
INTERVAL = re.compile(r"\[[\d.]+, ?[\w.+]+\)|\([\d.]+, ?[\w.+]+[\])]")
_BARE_INTERVAL = re.compile(rf"(?:[\[,{{]|[-:] ) ?({INTERVAL.pattern})")
_QUOTE_IN_QUOTES = re.compile(
    r"""(?:[\[{]|[-:,] )(?:"[^"]*(?:\[|, |[=<>] ?)"(?=[\w\[(<>])|'[^']*\[[^\]']*\w'(?=[\],]))"""
)
_SEARCHED = 1_000  # characters of a line


def explained(error: yaml.MarkedYAMLError, lines: list[str]) -> Explanation:
    """The cause, its position and the mend. PyYAML and libyaml word their errors a little differently."""
    problem, context = printable(error.problem or ""), error.context or ""
    row, column = noticed = _position(error.problem_mark, lines)
    began = _position(error.context_mark, lines) if error.context_mark else noticed
    line = lines[row]
    if "\t" in line[: len(line) - len(line.lstrip())] or line[column : column + 1] == "\t":
        return "YAML does not allow a tab here", (row, line.index("\t")), "Indent with spaces."
    if "nesting depth" in problem:  # libyaml looks far ahead, and may notice before we do
        return TOO_DEEP, noticed, None
    if line.startswith("```"):
        return "this line is the fence of a Markdown code block", (row, 0), "Delete it, and its partner."
    if dash := re.match(r"\s*([–—−•]|-(?=[{\w]))", line):
        hint = "Write a plain - and a space."
        return "an entry of a list cannot begin like this", (row, dash.start(1)), hint
    if "escape" in problem or "hexdecimal" in problem or "hexadecimal" in problem:
        hint = "Use single quotes, or / in a path."
        return "between double quotes, \\ starts an escape code, and this is none", noticed, hint
    if found := _of_groups(lines, began, noticed, "flow" in context):
        return found
    if "quoted scalar" in context:
        return "this quote is never closed", began, "Add the closing quote."
    if "flow mapping" in context or "flow sequence" in context:
        opening, closing = "{}" if "mapping" in context else "[]"
        if began[0] < row:
            hint = f"Add the {closing}, or a comma between two entries."
            return f"this {opening} is still open on line {row + 1}, where YAML cannot go on", began, hint
        hint = "Separate entries with commas, and put quotes around text that has any of , : [ ] { } #."
        return f"a comma or {closing} is missing before this", noticed, hint
    if "simple key" in context:
        return "this line is not of the form `key: value`", began, "Put a colon and a space after the key."
    if "mapping values are not allowed" in problem:
        above = next((text for text in reversed(lines[:row]) if text.strip()), "")
        if re.match(r"\s*[\w()]+(:\S|\s*=)", above):
            hint = "Write a colon and a space."
            return "the line above this one is not of the form `key: value`", noticed, hint
        hint = "Start keys of one level in the same column, and put quotes around text that contains ': '."
        return "a key cannot begin here", noticed, hint
    if "block mapping" in context or "block collection" in context:
        if not line[:column].strip():
            return "this line does not line up with those above it", noticed, "Check its indentation."
        return "YAML expects the value to end before this", noticed, "Put quotes around the whole value."
    if "alias" in context or "anchor" in context or "cannot start any token" in problem:
        return "a value cannot begin with this sign", began, "Remove it, or put quotes around the value."
    return f"this is not valid YAML: {problem}", noticed, None


def _of_groups(lines: list[str], began: Position, noticed: Position, is_flow: bool) -> Explanation | None:
    """Brackets and quotes that belong to a subscript or a label, and that YAML has taken for its own."""
    row, column = noticed
    name = re.search(r"\w+$", lines[row][max(column - limits.NAME_LENGTH, 0) : column])
    if is_flow and name and (brackets := re.match(r"\[[^\]]*\]", lines[row][column:])):
        text = printable(name[0] + brackets[0])[:80]
        message = f"YAML cannot read the brackets of {text} inside {{ }} or [ ]"
        hint = f'Put quotes around the whole value, as in "{text}", or write one key on each line.'
        return message, (row, column - len(name[0])), hint
    for k in (began[0], row):
        line = lines[k][:_SEARCHED].partition(" #")[0]
        if quote := _QUOTE_IN_QUOTES.search(line):
            hint = (
                """Use the other kind of quotes around it: 'S["0-4"]', "S[age']". Block style needs none."""
            )
            return "for YAML, this quote ends the value", (k, quote.end() - 1), hint
        if label := _BARE_INTERVAL.search(line):
            message, hint = cut_label(label[1])
            return message, (k, label.start(1)), hint
    return None


def cut_label(label: str) -> tuple[str, str]:
    """The message and the hint."""
    return f"YAML cuts the label {label} at its comma", f'Put quotes around each such label: "{label}".'


def _position(mark: yaml.Mark | None, lines: list[str]) -> Position:
    if mark is None:
        return 0, 0
    return (mark.line, mark.column) if mark.line < len(lines) else (len(lines) - 1, len(lines[-1]))
