"""A sale rule: update demand from the sales so far, and re-price each game as `forecast` would."""

from typing import Any

from simstadium.forecasting.repricing import DEFAULT_POLICY, review


def rule(sale: Any, policy: Any = DEFAULT_POLICY) -> None:
    """Review the prices under a `policy`, which is a bundled name, a path or a table."""
    review(sale, policy)
