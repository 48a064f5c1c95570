"""The verdict on a fit, as results and their reports show it."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class WordedVerdict(NamedTuple):
    """A verdict as plain sentences, which results keep in their origin."""

    grade: str
    headline: str
    faults: list[str]
    passed: list[str]
    warnings: list[str]


def verdict_in(origin: Mapping[str, Any]) -> WordedVerdict | None:
    """Return the verdict of the scenario that some results came from, if it was fitted."""
    return WordedVerdict(**origin["verdict"]) if "verdict" in origin else None


class Judged:
    """A result with gains, which are worth only as much as the fit behind its `tables`."""

    tables: Any

    @property
    def verdict(self) -> str | None:
        """The grade of the scenario's fit, "sound", "weak" or "unsound", if it was fitted."""
        return found.grade if (found := verdict_in(self.tables.origin)) else None

    def _with_verdict(self, text: str) -> str:
        found = verdict_in(self.tables.origin)
        return f"{text}\n\n{found.headline}" if found else text
