"""The what-if page: a local server and its page, which call only the public API."""

from simstadium.web.server import Server

__all__ = ["Server"]
