"""Starting and stopping the page's server."""

import errno
import logging
import os
import secrets
import socket
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import platformdirs
import uvicorn

from simstadium import InputError
from simstadium.scenario import ScenarioLike
from simstadium.web.guards import HOST, Guard
from simstadium.web.jobs import Jobs
from simstadium.web.routes import Site
from simstadium.web.shelf import Shelf

USUAL_PORT = 8765
_HIGHEST_PORT = 65_535


class Server:
    """The what-if page, served to this computer alone while a `with` block lasts.

    Parameters
    ----------
    scenario : Scenario, path, bundled name or dict, optional
        What the page opens with. Without it, the page offers the bundled scenarios and takes
        exports to fit.
    port : int, optional
        The port on 127.0.0.1. With 0, a free one is taken. By default it is 8765, or a free one if
        that is in use.
    folder : path, optional
        Where drafts and fitted scenarios are kept. By default, the user's data folder.

    Attributes
    ----------
    url : str
        The page's address, with the random token that every request needs.
    port : int
        The port that was taken.

    Examples
    --------
    >>> from simstadium.web import Server
    >>> with Server(port=0) as server:
    ...     server.url.startswith("http://127.0.0.1:")
    True
    """

    url: str
    port: int

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        port: int | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        if port is not None and not 0 <= port <= _HIGHEST_PORT:
            raise InputError(
                f"port: {port} is not a port. Give 1 to {_HIGHEST_PORT}, or 0 for a free one."
            )
        self._scenario, self._wanted = scenario, port
        self._folder = Path(folder or platformdirs.user_data_dir("simstadium")).absolute()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            listener = stack.enter_context(_listener(self._wanted))
            self.port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
            self.url = f"http://{HOST}:{self.port}/?token={token}"
            self._shelf = Shelf(self._folder, self._scenario)
            scratch = tempfile.TemporaryDirectory(prefix="simstadium-", ignore_cleanup_errors=True)
            scratch_folder = Path(stack.enter_context(scratch))
            self._jobs = Jobs(scratch_folder)
            stack.callback(self._jobs.close)
            site = Site(token, self._shelf, self._jobs, scratch_folder)
            settings = uvicorn.Config(
                Guard(site.app, token, self.port),
                loop="asyncio",
                ws="none",
                lifespan="off",
                log_config=None,
                log_level="error",
                access_log=False,  # It would hold the token.
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=2,
            )
            self._uvicorn = uvicorn.Server(settings)
            self._thread = threading.Thread(
                target=self._uvicorn.run, args=([listener],), daemon=True
            )
            self._thread.start()
            stack.callback(self._stop)
            while not self._uvicorn.started:
                if not self._thread.is_alive():
                    raise RuntimeError("The server did not start. This is a fault in simstadium.")
                time.sleep(0.005)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def wait(self) -> None:
        """Get ready for the first search, and serve until interrupted."""
        self._jobs.warm_up()
        while self._thread.is_alive():
            time.sleep(0.2)  # On Windows, Ctrl+C does not interrupt a join.

    def _stop(self) -> None:
        # A request that is cut short now is no error to report.
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)
        self._uvicorn.should_exit = True
        self._thread.join()


def _listener(port: int | None) -> socket.socket:
    # Unless the protocol is named, asyncio leaves Nagle's algorithm on, which delays each reply.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    # A restart may take its port again at once, but no other program may share it.
    listener.setsockopt(
        socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1
    )
    try:
        listener.bind((HOST, USUAL_PORT if port is None else port))
        listener.listen()
    except OSError as error:
        listener.close()
        if port is None:
            return _listener(0)
        problem = (
            "is in use, perhaps by another simstadium serve"
            if error.errno == errno.EADDRINUSE
            else f"cannot be opened ({error.strerror})"
        )
        raise InputError(
            f"port: port {port} {problem}. Give another, or --port 0 for a free one."
        ) from None
    return listener
