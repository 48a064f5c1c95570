"""The callback through which long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""A progress callback is given a task's name, the steps done and the total number of steps."""


def silent(task: str, done: int, total: int) -> None:
    """Show no progress."""
