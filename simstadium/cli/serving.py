"""The command that opens the what-if page."""

import json
import signal
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from typer import Argument, Option

from simstadium.cli.output import note, progress_bars


def serve(
    scenario: Annotated[
        str | None,
        Argument(
            help="A scenario's TOML file, college-football or professional-club. Without one, the "
            "page offers those two and takes exports to fit."
        ),
    ] = None,
    port: Annotated[
        int | None,
        Option(
            metavar="N", help="0 takes a free one. Default: 8765, or a free one if it is taken."
        ),
    ] = None,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the address, and do not open it.")
    ] = False,
    no_custom_rules: Annotated[
        bool, Option("--no-custom-rules", help="The page never runs one, with or without this.")
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print the address as one line of JSON, once it is ready.")
    ] = False,
) -> None:
    """Open a local page that shows a price's effects as you type."""
    from simstadium.web import Server

    with _until_stopped(), progress_bars(), Server(scenario, port) as server:
        print(json.dumps({"url": server.url}) if as_json else server.url, flush=True)
        note("The page is ready at that address, on this computer only. Ctrl+C stops it.")
        if not no_browser:  # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.wait()


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Treat a closed terminal or a kill like Ctrl+C, so that dropped files are always removed."""
    ends = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    ends = [end for end in ends if signal.getsignal(end) == signal.SIG_DFL]
    for end in ends:
        signal.signal(end, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for end in ends:
            signal.signal(end, signal.SIG_DFL)
