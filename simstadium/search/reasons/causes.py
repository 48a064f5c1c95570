"""The cause of each price: the response that pays for its change, or what else asks for it."""

from typing import NamedTuple

import numpy as np

from simstadium.search.checking import TIES
from simstadium.search.constraints import grid_of
from simstadium.search.discounts import MOST_LOSING, open_discounts
from simstadium.search.policy import why_held
from simstadium.search.reasons.effects import Effect, effect_of
from simstadium.search.reasons.responses import Response
from simstadium.search.reasons.trials import Breach, Trials
from simstadium.search.reasons.wording import Wording, capital, percent, stated_percent

_NOBODY = 0.01  # Tickets.
_NOTHING = 1e-9  # Of revenue.
_LEAST_STEP, _LEAST_SHARE = 0.05, 0.005  # A smaller step could hide in a limit's leeway.
_TRIAL = 0.05  # Of a price, or in points of a discount.
_HOLDS = ("frozen", "locked")


class Reason(NamedTuple):
    cause: str
    text: str
    limit: str = ""  # The constraint that holds the price where it is.
    is_led: bool = False  # Whether other changes force this one.


class _Trial(NamedTuple):
    """Another value for a line that stays."""

    name: str
    values: np.ndarray
    gain: float


class Causes:
    def __init__(self, trials: Trials, adds: np.ndarray) -> None:
        self._trials, self._lines, self._adds = trials, trials.lines, adds
        self._policy, self._say = trials.policy, Wording(trials)
        self._nothing = _NOTHING * trials.today.revenue
        self._grid = grid_of(trials.market, trials.policy.constraints)
        self._is_cautious = bool(self._policy.no_loss_share or self._policy.worst_share)
        tickets = trials.new.tickets_by_type
        self._has_buyers = self._lines.totals(trials.today.tickets_by_type + tickets) > _NOBODY
        self._takings = self._lines.totals(tickets * self._lines.prices(self._lines.new))

    def of(self, number: int) -> Reason:
        if self._trials.is_tied(number):
            return self._tied_plan(number)
        if not self._lines.is_changed[number]:
            return self._unchanged(number)
        effect = effect_of(self._trials, number)
        return (self._paying if effect.revenue > self._nothing else self._unpaid)(number, effect)

    def _paying(self, number: int, effect: Effect) -> Reason:
        cause, text = Response(self._trials, number, effect).reason()
        way, limit = self._held(number)
        if limit:
            held = self._say.limit(limit, number)
            more = f"It would go {'higher' if way > 0 else 'lower'} but for {held}."
            return Reason(cause, f"{text} {more}", limit.name)
        way = np.sign(self._lines.new[number] - self._lines.today[number])
        if (limit := self._bar(number, way, self._grid)) and limit.lines == [number]:
            return Reason(cause, f"{text} It is at {self._say.limit(limit, number)}.", limit.name)
        if self._adds[number] < 0:
            text += (
                " It pays only once the other prices have moved: keeping "
                f"{self._today(number)} would then cost {self._say.sum(effect.revenue)}."
            )
        return Reason(cause, text)

    # Changes that something else asks for.

    def _tied_plan(self, number: int) -> Reason:
        trials, lines, say = self._trials, self._lines, self._say
        line, catalog = lines.all[number], trials.market.catalog
        cell = line.products[0] - catalog.game_count, line.categories[0]
        before, after = (
            catalog.plan_sums(flow.prices)[cell] for flow in (trials.today, trials.new)
        )
        price, off = "the sum of their prices", 1 - lines.new[number] / after if after else 0.0
        if abs(off) >= _LEAST_SHARE:
            price = f"{percent(off)} {'less' if off > 0 else 'more'} than {price}"
        total = f"goes from {say.price(before)} to" if abs(after - before) >= 0.005 else "stays at"
        text = f"It follows its games: it costs {price}, which {total} {say.price(after)}."
        way = np.sign(lines.new[number] - lines.today[number]) or 1
        weight = min(own[number] for own in trials.ties.values() if number in own)
        if self._has_buyers[number] and (limit := self._bar(number, way, weight * self._grid)):
            text += f" It is held there by {say.limit(limit, number)}."
            return Reason("follows_games", text, limit.name, is_led=True)
        return Reason("follows_games", text, is_led=True)

    def _unpaid(self, number: int, effect: Effect) -> Reason:
        trials, say, today = self._trials, self._say, self._today(number)
        more = f"{say.sum(effect.revenue)} more" if effect.revenue <= -0.005 else "the same"
        keeping = f"keeping {today} would bring in {more}"
        if breach := _plainest(trials.breaches(effect.values), number):
            return self._forced(number, breach, keeping)
        if trials.solution is None:
            return Reason("policy", f"The policy sets this price outright, though {keeping}.")
        if effect.value > self._nothing:
            return Reason(
                "other_income",
                f"{capital(keeping)} from tickets, but {say.sum(effect.value - effect.revenue)} "
                "less of the other income that the policy counts, at games or in later seasons.",
            )
        if others := self._sharing(number):
            return Reason(
                "shared_price",
                f"The policy gives it the same price as {say.other(others[0], number)}. At these "
                f"games alone, {keeping}.",
            )
        if not self._has_buyers[number]:
            return Reason("no_buyers", "Nobody is expected to buy it at either price.")
        if self._policy.objective == "single-game":
            return Reason("policy", f"The policy ignores its effect on plans; {keeping}.")
        if self._is_cautious and len(gains := trials.drawn_gains(effect.values)):
            return Reason(
                "caution",
                f"It is a hedge. At the best estimates of demand {keeping}, but allowing for "
                f"uncertainty there is a chance of {np.mean(gains < 0):.0%} that it does worse.",
            )
        return Reason("rounding", f"It comes of rounding the list; {keeping}.")

    def _forced(self, number: int, breach: Breach, keeping: str) -> Reason:
        lines, limit = self._lines, self._say.limit(breach, number)
        leaders = [n for n in breach.lines if n != number and lines.is_changed[n]]
        kinds, kind = {lines.all[n].kind for n in leaders}, lines.all[number].kind
        if kind == "plan" and "single" in kinds:
            cause, lead = "follows_games", "It follows its games, under"
        elif kind == "single" and breach.key == "plan_cap":
            cause, lead = "follows_plan", "It follows its plan, under"
        elif kind == "single" and self._is_on_a_plan(breach):
            cause, lead = "follows_plan", "It offsets the changes at other games, to keep to"
        elif leaders:
            leader = self._say.other(leaders[0], number)
            cause, lead = "follows_neighbour", f"It moves with {leader}, under"
        else:
            cause, lead = "limit", "It has to move, to keep to"
        text = f"{lead} {limit}. But for that, {keeping}."
        return Reason(cause, text, breach.name, is_led=bool(leaders))

    def _is_on_a_plan(self, breach: Breach) -> bool:
        return any(self._lines.all[n].kind == "plan" for n in breach.lines)

    def _sharing(self, number: int) -> list[int]:
        """List the other lines that the search held to this one's price."""
        line, solution = self._lines.all[number], self._trials.solution
        if solution is None or line.kind != "single":
            return []
        index, games = solution.problem.variables.index[:, 0], self._trials.market.catalog.games
        same = np.flatnonzero(index[games] == index[line.products[0]])
        return sorted(set(self._lines.line_of[0, same, line.categories[0]].tolist()) - {number})

    # Prices that stay.

    def _unchanged(self, number: int) -> Reason:
        trials, line = self._trials, self._lines.all[number]
        if why_held(self._policy, trials.market.scenario):
            return Reason("unsound_fit", "It stays, because the fit is unsound.")
        if line.price_type:
            return self._kept_terms(number)
        way, limit = self._held(number)
        if limit:
            text = f"It is held by {self._say.limit(limit, number)}."
            if (trial := self._trial(number, way)).gain > self._nothing:
                text += f" {capital(self._outcomes([trial]))}."
            return Reason("limit", text, limit.name)
        games = trials.games_of(line.products)
        is_full = len(trials.sold_out(trials.new, games, line.categories)) == len(games)
        if not self._has_buyers[number]:
            text = (
                "Other tickets take all these seats."
                if is_full
                else "Nobody is expected to buy it."
            )
            return Reason("no_buyers", text)
        tried = [self._trial(number, way) for way in (1, -1) if way > 0 or self._lines.new[number]]
        best, outcomes = max(tried, key=lambda trial: trial.gain), self._outcomes(tried)
        if best.gain <= self._nothing:
            lead = "It just fills its seats" if is_full else "It is already near its best"
            return Reason("near_best", f"{lead}: {outcomes}.")
        if trials.solution is None:
            return Reason("policy", f"The policy leaves it as it is. {capital(outcomes)}.")
        if limit := _plainest(trials.breaches(best.values), number):
            held = self._say.limit(limit, number)
            text = f"{capital(self._outcomes([best]))}, but would break {held}."
            return Reason("limit", text, limit.name)
        if best.gain <= self._policy.least_gain * self._takings[number]:
            return Reason("near_best", f"A change would add too little to make: {outcomes}.")
        if self._is_cautious and (doubted := self._doubted(number, best)):
            return doubted
        return Reason("policy", f"The policy's other aims keep it, though {outcomes}.")

    def _kept_terms(self, number: int) -> Reason:
        trials, line, today = self._trials, self._lines.all[number], self._lines.today[number]
        if line.kind != "discount":
            return Reason("policy", "The policy leaves a price type's own prices as they are.")
        if today >= 1:
            return Reason("policy", "These tickets are free, and stay so.")
        tried = [
            self._tried(f"a discount of {stated_percent(rival)}", number, rival)
            for rival in (round(today - _TRIAL, 6), round(today + _TRIAL, 6))
            if (rival >= 0 or today < 0) and rival <= 1
        ]
        best, outcomes = max(tried, key=lambda trial: trial.gain), self._outcomes(tried)
        opened = open_discounts(trials.market, self._policy, "") if trials.solution else []
        if line.price_type not in (each.number for each in opened):
            return Reason("policy", f"The policy leaves it as it is. {capital(outcomes)}.")
        if best.gain <= self._nothing:
            return Reason("near_best", f"It is already near its best: {outcomes}.")
        if doubted := self._doubted(number, best):
            return doubted
        return Reason("caution", f"Nothing shows another discount to be sure, though {outcomes}.")

    def _doubted(self, number: int, trial: _Trial) -> Reason | None:
        """Say how a trial that gains at the best estimates fares over the doubts, if any."""
        if not len(gains := self._trials.drawn_gains(trial.values)):
            return None
        losing, mean = np.mean(gains < 0), gains.mean()
        if losing > MOST_LOSING:
            cause, lead = "caution", "A change is too unsure"
        elif mean <= self._policy.least_gain * self._takings[number]:
            cause, lead = "near_best", "A change would add too little to make"
        else:
            cause, lead = "policy", "The policy's other aims keep it"
        return Reason(
            cause,
            f"{lead}. At the best estimates of demand {self._outcomes([trial])}; allowing for "
            f"uncertainty, it would {self._outcome(mean)} on average, with a chance of "
            f"{losing:.0%} that it loses money.",
        )

    def _trial(self, number: int, way: float) -> _Trial:
        """Move a price by about a twentieth."""
        price = self._lines.new[number]
        step = max(round(_TRIAL * price / self._grid), 1) * self._grid
        step = min(step, price) if way < 0 else step
        name = f"a {'rise' if way > 0 else 'cut'} of {self._say.price(step)}"
        return self._tried(name, number, price + way * step)

    def _tried(self, name: str, number: int, value: float) -> _Trial:
        values = self._trials.moved(number, value)
        return _Trial(name, values, self._trials.gain(values))

    def _outcomes(self, tried: list[_Trial]) -> str:
        return ", and ".join(f"{each.name} would {self._outcome(each.gain)}" for each in tried)

    def _outcome(self, gain: float) -> str:
        return f"{'add' if gain >= 0 else 'cost'} {self._say.sum(gain)}"

    def _today(self, number: int) -> str:
        return self._say.value(number, self._lines.today[number])

    # Constraints.

    def _held(self, number: int) -> tuple[float, Breach | None]:
        """Return the way in which a list price would gain, and any constraint that bars that."""
        trials = self._trials
        slopes, ties = trials.new_slopes, trials.ties.get(number, {})
        way = np.sign(slopes[number] + sum(slopes[plan] * n for plan, n in ties.items())) or 1
        if (limit := self._bar(number, way, self._grid)) is None or limit.key in _HOLDS:
            return way, limit
        gain = trials.gain(self._stepped(number, way, self._grid))
        return way, limit if gain > self._nothing else None

    def _bar(self, number: int, way: float, step: float) -> Breach | None:
        """Return the constraint, if any, that one step of a list price would break."""
        if self._lines.all[number].price_type:
            return None
        return _plainest(self._trials.breaches(self._stepped(number, way, step)), number)

    def _stepped(self, number: int, way: float, step: float) -> np.ndarray:
        price = self._lines.new[number]
        step = max(step, _LEAST_STEP, _LEAST_SHARE * price)
        return self._trials.moved(number, max(price + way * step, 0))


def _plainest(breaches: list[Breach], number: int) -> Breach | None:
    """Choose the constraint on the fewest prices, and first among those on the line itself."""
    return min(
        (each for each in breaches if each.key not in TIES),
        key=lambda each: (
            number not in each.lines,
            each.key not in _HOLDS,
            len(each.lines) or np.inf,
        ),
        default=None,
    )
