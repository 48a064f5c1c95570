"""Whether a custom rule, which is any Python at all, may run."""

import os
import sys
from contextlib import AbstractContextManager
from pathlib import Path

import platformdirs

from simstadium.cli.output import note
from simstadium.errors import InputError
from simstadium.files.writing import write_text
from simstadium.simulation import refusing_custom_rules
from simstadium.simulation.process.rules import RuleFile, announce_rule, screening_rules


def custom_rules(are_refused: bool) -> AbstractContextManager[None]:
    if not are_refused:
        return screening_rules(_ask_once)
    return refusing_custom_rules(
        "--no-custom-rules allows only the bundled ones. Remove it from sale.rules, or read it and "
        "leave that option out."
    )


def _ask_once(file: RuleFile) -> None:
    """Ask whether to run a rule, and remember a yes until the file's content changes."""
    if _has_terminal():
        record = Path(platformdirs.user_state_dir("simstadium"), "approved-rules", file.digest)
        if not os.path.isfile(record):  # noqa: PTH113 (Path.is_file raises in a locked folder.)
            _ask(file)
            try:
                write_text(record, f"{file.shown}\n")
            except (InputError, OSError):
                note(f"{record.parent} cannot be written, so you will be asked again.")
    announce_rule(file)


def _ask(file: RuleFile) -> None:
    note(
        f"The custom rule {file.shown} is new or has changed.",
        "It is Python, and can do anything that you can. Read it first if it is not your own.",
    )
    print("Run it? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError(
            f"{file.shown}: the rule was not run. Answer y once you have read it, or remove it "
            "from sale.rules."
        )


def _has_terminal() -> bool:
    """Say whether someone can see a question and answer it."""
    if not all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr)):
        return False
    try:  # A job in the background would be stopped if it read from the terminal.
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # The terminal controls no job of ours, so reading is safe.
        return True
