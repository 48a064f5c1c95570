"""The command line. Nothing heavy is imported until a command runs."""

import atexit
import gc
import sys
import warnings
from typing import Any

from simstadium.cli.commands import app
from simstadium.errors import InputError, InputWarning


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show is no reason to fail.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    _show_notes_plainly()
    # Searching numba's many objects for garbage is slow, so do it seldom, and not at the exit.
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)
    try:
        app(prog_name="simstadium")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_notes_plainly() -> None:
    """Print each InputWarning as a plain note, once however often its file is read."""
    show, shown = warnings.showwarning, set()

    def show_note(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, InputWarning):
            show(message, category, *place)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Note: {message}", file=sys.stderr)

    warnings.showwarning = show_note  # type: ignore[assignment]
