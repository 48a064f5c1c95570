"""What a report calls one club's games and plans, and how it writes the club's money."""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from simstadium.files.display import game_labels, money

_ALL = "All games"
_LONGEST_LIST = 20  # Characters. A longer list of games makes a poor heading.


class Names:
    """The labels of a scenario's products, and its currency, from its content as a dict."""

    def __init__(self, content: Mapping[str, Any] | None = None) -> None:
        content = content or {}
        games = content.get("games", ())
        self.currency: str | None = content.get("currency")
        self.list_price_type: str = content.get("list_price_type", "List")
        self._categories = {game["name"]: game.get("category") for game in games}
        self._labels = game_labels(map(_fixture, games))
        self._labels["season"] = content.get("season_name") or "Season"

    def label(self, product: str) -> str:
        return self._labels.get(product, product)

    def money(self, value: float, decimals: int | None = 0, signed: bool = False) -> str:
        return "-" if math.isnan(value) else money(value, self.currency, decimals, signed)

    def price(self, value: float) -> str:
        return self.money(value, 2)

    def listed(self, games: Iterable[str]) -> str:
        labels = [self.label(game) for game in games]
        return ("; " if any("," in label for label in labels) else ", ").join(labels)

    def heading(self, games: Sequence[str]) -> str:
        """Name a group of games by listing them, or else by their categories, or by the first."""
        if len(games) == 1 or (len(games) <= 3 and len(self.listed(games)) <= _LONGEST_LIST):
            return self.listed(games)
        if len(games) == len(self._categories):
            return _ALL
        own = {self._categories.get(game) for game in games}
        members = sum(category in own for category in self._categories.values())
        if None in own or members > len(games):
            return f"{self.label(games[0])} and {len(games) - 1} more"
        names = ", ".join(sorted(map(str, own)))
        if names.casefold().startswith(("cat", "tier")):
            return names
        return f"{'Category' if len(own) == 1 else 'Categories'} {names}"

    def key_to(self, groups: Iterable[Sequence[str]]) -> dict[str, str]:
        """List the games under each heading that does not list them itself."""
        key = {self.heading(games): self.listed(games) for games in groups}
        return {heading: listed for heading, listed in key.items() if heading not in (listed, _ALL)}


def _fixture(game: Mapping[str, Any]) -> SimpleNamespace:
    date = datetime.date.fromisoformat(str(game["date"])) if game.get("date") else None
    return SimpleNamespace(name=game["name"], opponent=game.get("opponent"), date=date)


NO_NAMES = Names()
"""It calls games by their own names, and shows no currency."""
