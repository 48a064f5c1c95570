"""Sale rules: what they see of the live sale and may do, and how they are loaded and called."""

import hashlib
import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, unknown
from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.files.text import decode, read_bytes
from simstadium.scenario import Market
from simstadium.scenario.allotments import PUBLIC, apportioned
from simstadium.scenario.sale import MINUTE, Sale
from simstadium.scenario.values import HIGHEST_PRICE, MOST_SEATS
from simstadium.simulation.process.clock import Clock
from simstadium.simulation.process.queues import WaitingRoom
from simstadium.simulation.process.seating import HELD, SOLD, WITHHELD

if TYPE_CHECKING:
    from simstadium.simulation.process.inventory import Inventory

Picks = str | Sequence[str] | None

RuleFunction = Callable[..., object]
"""A rule is called with the live sale, and with its settings as keyword arguments."""


class Records(NamedTuple):
    """What an office knows of its sale. Matrices have games down and seat categories across."""

    opening_prices: np.ndarray  # The last rows are the plans'. All are list prices.
    prices: np.ndarray
    left: np.ndarray  # The free seats, and those kept for the public.
    purchases: tuple[np.ndarray, ...]  # The columns of `LiveSale.purchases`, with names as numbers.


class LiveSale:
    """The sale in progress, as a rule sees it and acts on it.

    Its tables are copies, with games down and seat categories across. `memory` is the rule's own,
    and lasts for one season.
    """

    def __init__(
        self,
        market: Market,
        clock: Clock,
        inventory: "Inventory",
        room: WaitingRoom,
        ends: float,
        every: float = 1.0,
    ) -> None:
        self.games, self.seat_categories = market.scenario.game_names, list(market.categories)
        self.market, self.last_day, self.every_days = market, ends, every
        self.memory: dict[str, Any] = {}
        self._clock, self._inventory, self._room = clock, inventory, room
        self._opening = inventory.office.offer.price[:, : len(market.categories)].copy()

    @property
    def day(self) -> float:
        return self._clock.now

    @property
    def queue(self) -> int:
        return self._room.waiting

    @property
    def elapsed(self) -> "pd.Series[float]":
        """The share of each game's sale that has passed.

        Where fans come game by game, it follows their booking curves. Otherwise it is
        the share of the days up to `last_day`.
        """
        market, today = self.market, np.array([self.day])
        of_days = min(self.day / self.last_day, 1) if self.last_day else 0.0
        come, due = np.zeros((2, len(self.games)))
        for number, (segment, arrivals) in enumerate(
            zip(market.scenario.segments, market.distributions, strict=True)
        ):
            if arrivals.comes_by_game:
                is_open = market.utilities.allowed[number, market.catalog.games].any(axis=1)
                tickets = segment.size * segment.mean_party * is_open
                closes = market.closes[market.catalog.games]
                come += tickets * np.concatenate([arrivals.arrived(today, day) for day in closes])
                due += tickets
        return pd.Series(np.where(due > 0, come / np.maximum(due, 1), of_days), self.games)

    @property
    def prices(self) -> pd.DataFrame:
        return self._table(self._inventory.office.offer.price)

    @property
    def free(self) -> pd.DataFrame:
        return self._table(self._inventory.office.books.left).astype(int)

    @property
    def held(self) -> pd.DataFrame:
        return self._table(self._inventory.office.ledger.in_state[HELD]).astype(int)

    @property
    def sold(self) -> pd.DataFrame:
        """The seats sold so far, including those of plans."""
        return self._table(self._inventory.office.ledger.in_state[SOLD]).astype(int)

    @property
    def withheld(self) -> pd.DataFrame:
        return self._table(self._inventory.office.ledger.in_state[WITHHELD]).astype(int)

    @property
    def purchases(self) -> pd.DataFrame:
        """Each single-game purchase so far: day, game, seat_category, tickets and list price."""
        day, game, category, tickets, price = self.records().purchases
        names = np.array(self.games)[game], np.array(self.seat_categories)[category]
        columns = "day", "game", "seat_category", "tickets", "price"
        return pd.DataFrame(dict(zip(columns, (day, *names, tickets, price), strict=True)))

    def records(self) -> Records:
        """Return what the office knows as arrays, which are quicker to make than tables."""
        inventory = self._inventory
        day, game, category, tickets, price, _ = inventory.purchases.T.copy()
        return Records(
            self._opening,
            inventory.office.offer.price[inventory.single_games].copy(),
            inventory.office.books.left[inventory.single_games] + inventory.pools.get(PUBLIC, 0),
            (day, game.astype(int), category.astype(int), tickets, price),
        )

    def set_prices(self, prices: pd.DataFrame | np.ndarray) -> None:
        """Set list prices from all or part of a table like `prices`; carts keep their old ones."""
        if isinstance(prices, pd.DataFrame):
            _picked("game", list(prices.index), self.games)
            _picked("seat category", list(prices.columns), self.seat_categories)
            table = self.prices
            table.loc[prices.index, prices.columns] = prices.astype(float)
            new = table.to_numpy()
        elif (
            isinstance(prices, np.ndarray)
            and prices.shape == self._opening[: len(self.games)].shape
        ):
            new = prices.astype(float)
        else:
            raise InputError("set_prices: give a table like sale.prices.")
        if not ((new >= 0) & (new <= HIGHEST_PRICE)).all():
            raise InputError(f"set_prices: give every price from 0 to {HIGHEST_PRICE:,.0f}.")
        self._inventory.set_prices(new)

    def set_limit(self, tickets: int | None, games: Picks = None) -> None:
        """Replace the sale's `ticket_limit` in these games, or lift it with None."""
        if tickets is not None:
            check_count("set_limit", tickets, 1, MOST_SEATS)
        self._inventory.set_limit(tickets or math.inf, _picked("game", games, self.games))

    def withhold(
        self, allotment: str, seats: int, games: Picks = None, seat_categories: Picks = None
    ) -> None:
        """Take up to so many free seats off sale in each of the games."""
        check_count("withhold", seats, 0, MOST_SEATS)
        within = np.outer(
            _picked("game", games, self.games),
            _picked("seat category", seat_categories, self.seat_categories),
        )
        room = self.free.to_numpy() * within
        self._inventory.withhold(str(allotment), np.array([apportioned(seats, r) for r in room]))

    def release(self, allotment: str, seats: int | None = None, games: Picks = None) -> None:
        """Put up to so many of an allotment's seats on sale in each of the games, or all."""
        _picked("allotment", allotment, list(self._inventory.pools))
        if seats is not None:
            check_count("release", seats, 0, MOST_SEATS)
        self._inventory.release(allotment, seats, _picked("game", games, self.games))

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        own = values[self._inventory.single_games].copy()
        return pd.DataFrame(own, self.games, self.seat_categories)


def _picked(kind: str, picks: Picks, known: list[str]) -> np.ndarray:
    names = known if picks is None else [picks] if isinstance(picks, str) else list(picks)
    for name in (name for name in names if name not in known):
        raise InputError(unknown(kind, str(name), known))
    return np.array([name in names for name in known])


class RuleFile(NamedTuple):
    """A custom rule's Python file, with the exact `content` that will run."""

    path: str
    content: bytes

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def shown(self) -> str:
        """The path, without any character that could rewrite what a terminal shows."""
        return self.path if self.path.isprintable() else repr(self.path)


Screen = Callable[[RuleFile], None]
"""A screen sees a custom rule before any of it runs, and raises InputError to refuse it."""


def announce_rule(file: RuleFile) -> None:
    print(f"Running the custom rule {file.shown} as Python.", file=sys.stderr)


_screen: ContextVar[Screen] = ContextVar("screen", default=announce_rule)


@contextmanager
def screening_rules(screen: Screen | None = None) -> Iterator[None]:
    """Pass each custom rule once through `screen`, or through the one already in force."""
    token = _screen.set(cache(screen or _screen.get()))
    try:
        yield
    finally:
        _screen.reset(token)


def refusing_custom_rules(advice: str) -> AbstractContextManager[None]:
    """Refuse every sale rule but the bundled ones, before any of its code runs.

    This holds inside a `with` block, and only in the thread that enters it.

    Parameters
    ----------
    advice : str
        Ends the error's sentence "This is a custom rule, and ...".

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.simulation import refusing_custom_rules
    >>> with refusing_custom_rules("we run none here."):
    ...     ss.simulate("college-football", runs=1).engine
    'compiled'
    """

    def refuse(file: RuleFile) -> None:
        raise InputError(f"{file.shown}: this is a custom rule, and {advice}")

    return screening_rules(refuse)


def screen_rule(file: RuleFile) -> None:
    _screen.get()(file)


@dataclass(frozen=True)
class SaleRule:
    """A sale rule that is loaded and ready to run."""

    source: str
    code: str | RuleFunction
    every: float  # days
    settings: dict[str, Any]
    custom: RuleFile | None = None

    def start(self) -> Callable[[object], None]:
        """Return the rule's function for one season, running its file anew to clear its state."""
        function = self._load() if isinstance(self.code, str) else self.code
        settings = deepcopy(self.settings)
        try:
            inspect.signature(function).bind(None, **settings)
        except TypeError as error:
            raise InputError(
                f"{self.source}: rule(sale, ...) does not fit its settings: {error}. "
                "Fix the function's signature or its settings."
            ) from None

        def call(sale: object) -> None:
            with self._reporting():
                function(sale, **settings)

        return call

    def _load(self) -> RuleFunction:
        names: dict[str, Any] = {"__name__": "builtins", "__file__": self.source}
        with self._reporting():
            exec(compile(str(self.code), self.source, "exec"), names)
        if not callable(names.get("rule")):
            raise InputError(f"{self.source}: it has no function rule(sale). Define one.")
        return names["rule"]

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.source]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            problem = error if isinstance(error, InputError) else f"{error!r}. Fix the rule."
            if isinstance(error, InputError) and Path(self.source).parent == BUNDLED_POLICIES:
                raise InputError(f"sale.rules: {Path(self.source).stem}: {error}") from error
            raise InputError(
                f"{self.source}: {f'line {line}: ' if line else ''}{problem}"
            ) from error


def sale_rules_of(sale: Sale, functions: Sequence[RuleFunction]) -> list[SaleRule]:
    loaded = []
    for rule in sale.rules:
        path = rule.rule if rule.is_file else str(BUNDLED_POLICIES / f"{rule.rule}.py")
        content = read_bytes(path, 10)
        code, custom = decode(content, path), RuleFile(path, content) if rule.is_file else None
        loaded.append(SaleRule(path, code, rule.every_minutes * MINUTE, rule.settings, custom))
    for function in functions:
        if not callable(function):
            raise InputError(f"rules: {function!r} is not a function. Give a list of functions.")
        loaded.append(SaleRule(f"rule {getattr(function, '__name__', '')}", function, 1.0, {}))
    for file in dict.fromkeys(each.custom for each in loaded if each.custom):
        screen_rule(file)
    for each in loaded:
        each.start()
    return loaded
