"""The words for sums, shares, days and constraints in a reason."""

import datetime

from simstadium.files.display import day_label, money
from simstadium.scenario import SEASON
from simstadium.search.reasons.trials import Breach, Trials

_CHANGES = {"max_change": "change", "max_increase": "rise", "max_decrease": "cut"}


def percent(share: float) -> str:
    """Write the size of a share, with a decimal only if it would otherwise read as nothing."""
    size = abs(share)
    if not size:
        return "0%"
    if size < 0.0005:
        return "under 0.1%"
    return f"{size:.1%}" if size < 0.0095 else f"{size:,.0%}"


def stated_percent(share: float) -> str:
    return f"{round(100 * share, 1):g}%"


def capital(text: str) -> str:
    return text[0].upper() + text[1:]


class Wording:
    def __init__(self, trials: Trials) -> None:
        self._lines = trials.lines
        self._scenario, self._stated = trials.market.scenario, trials.policy.constraints

    def price(self, amount: float) -> str:
        return money(amount, self._scenario.currency, None)

    def sum(self, amount: float) -> str:
        """Write the size of an estimated sum, to no more than three figures."""
        size = float(f"{abs(amount):.3g}")
        if size < 0.005:
            return "nothing"
        return money(size, self._scenario.currency, 0 if size >= 10 else 2)

    def value(self, number: int, value: float) -> str:
        is_discount = self._lines.all[number].kind == "discount"
        return stated_percent(value) if is_discount else self.price(value)

    def move(self, number: int) -> str:
        """Name a change, as in "the 12% rise"."""
        today, new = self._lines.today[number], self._lines.new[number]
        if self._lines.all[number].kind == "discount":
            return f"the {'deeper' if new > today else 'smaller'} discount"
        way = "rise" if new > today else "cut"
        return f"the {percent(new / today - 1)} {way}" if today else f"the {way}"

    def product(self, number: int) -> str:
        name = self._lines.all[number].product
        return "the season ticket" if name == SEASON else name

    def other(self, number: int, beside: int) -> str:
        """Name a line by what tells it from another."""
        line, own = self._lines.all[number], self._lines.all[beside]
        if line.products == own.products:
            return line.zone
        return self.product(number) + (f" in {line.zone}" if line.zone != own.zone else "")

    def game(self, game: int) -> str:
        own = self._scenario.games[game]
        if not own.opponent:
            return own.name
        return f"{own.opponent} on {day_label(own.date)}" if own.date else own.opponent

    def when(self, days: int, game: int) -> str:
        """Say by when something has happened that takes so many days of a game's sale."""
        opens, date = self._scenario.sale_opens, self._scenario.games[game].date
        if days == 0:
            return "before single tickets go on sale"
        if opens is None:
            return f"by day {days} of the sale"
        day = opens + datetime.timedelta(days - 1)
        if date is not None and day >= date:
            return "on the day of the game"
        ahead = (date - day).days if date else 0
        early = f", {ahead} day{'s' * (ahead > 1)} ahead" if ahead else ""
        return f"by {day_label(day)} {day.year}{early}"

    def limit(self, breach: Breach, number: int) -> str:
        """Name a constraint as it bears on one line."""
        key, stated, line = breach.key, self._stated, self._lines.all[number]
        plans = [n for n in breach.lines if self._lines.all[n].kind == "plan"]
        plan = self.product(plans[0]) if plans and number not in plans else ""
        if key in (*_CHANGES, "floor", "ceiling"):
            given = getattr(stated, key)
            size = given[line.price_point] if isinstance(given, dict) else given
            if key in _CHANGES:
                whose = f" in {plan}" if plan else ""
                return f"the {stated_percent(size)} limit on any {_CHANGES[key]}{whose}"
            return f"the {key} of {self.price(size)}"
        if key == "max_season_increase":
            size = stated_percent(stated.max_season_increase or 0)
            return f"the {size} limit on a rise in {plan or 'a plan'}"
        if key == "plan_cap":
            over = "no further over its games than today" if " + " in breach.detail else ""
            return f"the rule that {plan or 'a plan'} costs {over or 'no more than its games'}"
        if key in ("price_order", "game_order"):
            return f"the rule that {breach.detail.replace(' >= ', ' costs no less than ', 1)}"
        if key == "min_gap":
            others = [self.other(n, number) for n in breach.lines if n != number]
            return f"the least gap of {self.price(stated.min_gap)} from {others[0]}"
        if key in ("frozen", "locked"):
            return (
                f"the policy's {'freeze' if key == 'frozen' else 'lock'} on {plan or 'this price'}"
            )
        if key == "affordable":
            return f"the promise of {breach.detail}"
        game, _, people = breach.detail.rpartition(": ")
        return f"the least attendance of {people} " + (f"at {game}" if game else "over the season")
