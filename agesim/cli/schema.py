"""`agesim schema`."""

import json
from pathlib import Path

from agesim.cli import options, terminal


def command(output: options.Output = None, force: options.Force = False) -> None:
    """Print a JSON Schema of scenario files, for editors.

    Save it with -o agesim.schema.json, and begin a scenario with this line:

    \b
    # yaml-language-server: $schema=agesim.schema.json
    """
    from agesim.results.destination import check_destination, write_bytes
    from agesim.scenario.schema import json_schema

    schema = json_schema()

    def is_earlier_schema(path: Path) -> bool:
        with path.open("rb") as file:
            return f'"title": "{schema["title"]}"'.encode() in file.read(200)

    if output is None or str(output) == "-":
        terminal.show_json(schema)
        return
    check_destination(output, force, is_earlier_schema)
    write_bytes(output, f"{json.dumps(schema, indent=2)}\n".encode())
    terminal.show(f"Wrote {output}")
