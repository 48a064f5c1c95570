"""The command line. Nothing heavy is imported until a command runs."""

import sys

from simstadium.cli.commands import app
from simstadium.errors import InputError


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show is no reason to fail.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="simstadium")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
