"""The cause of each price: the largest part of what its change does, or what holds it in place."""

from typing import NamedTuple

import numpy as np

from simstadium.scenario.uncertainty import may_like_high_prices
from simstadium.search.checking import TIES
from simstadium.search.constraints import grid_of
from simstadium.search.discounts import open_discounts
from simstadium.search.objectives import states_uncertainty
from simstadium.search.policy import why_held
from simstadium.search.reasons.effects import Effect, effect_of
from simstadium.search.reasons.trials import Breach, Trials
from simstadium.search.reasons.wording import Wording, percent, stated_percent

_NOBODY = 0.01  # Seats.
_NOTHING = 1e-9  # Of revenue.
_LEAST_STEP, _LEAST_SHARE = 0.05, 0.005  # A smaller step could hide in a limit's leeway.
_TRIAL = 0.05  # Of a price, or in points of a discount.
_NOTABLE = 0.1  # Of the tickets won or lost.
_FEW = 0.5  # As an elasticity.
_PLACES = {
    "dearer": "dearer seats",
    "cheaper": "cheaper seats",
    "plans": "plans",
    "singles": "single tickets",
}


class Reason(NamedTuple):
    cause: str
    text: str
    limit: str = ""  # The constraint that holds the price where it is.
    is_led: bool = False  # Whether other changes force this one.


class Causes:
    def __init__(self, trials: Trials, adds: np.ndarray) -> None:
        self._trials, self._lines, self._adds = trials, trials.lines, adds
        self._policy, self._say = trials.policy, Wording(trials)
        self._nothing = _NOTHING * trials.today.revenue
        self._is_cautious = bool(self._policy.no_loss_share or self._policy.worst_share)
        sold = trials.today.tickets_by_type + trials.new.tickets_by_type
        self._has_buyers = self._lines.totals(sold) > _NOBODY

    def of(self, number: int) -> Reason:
        if self._trials.is_tied(number):
            return self._tied_plan(number)
        if not self._lines.is_changed[number]:
            return self._unchanged(number)
        effect = effect_of(self._trials, number)
        if effect.revenue <= self._nothing:
            return self._unpaid(number, effect)
        cause, text = self._paid(number, effect)
        way = np.sign(self._slope(number))
        if way and (limit := self._limit(number, way)):
            held = self._say.limit(limit, number)
            more = f"It would go {'higher' if way > 0 else 'lower'} but for {held}."
            return Reason(cause, f"{text} {more}", limit.name)
        if self._adds[number] < 0:
            today = self._say.value(number, self._lines.today[number])
            text += (
                f" This pays only once the other prices have moved: keeping {today} would then "
                f"cost {self._say.sum(effect.revenue)}."
            )
        return Reason(cause, text)

    # Changes that pay for themselves.

    def _paid(self, number: int, effect: Effect) -> tuple[str, str]:
        line, own = self._lines.all[number], effect.revenue - effect.tied
        if effect.tied > own:
            return "follows_plan", self._moves_plan(number, effect)
        is_higher = self._lines.new[number] > self._lines.today[number]
        if is_higher != (line.kind == "discount"):
            return self._rise(number, effect)
        return self._cut(number, effect)

    def _rise(self, number: int, effect: Effect) -> tuple[str, str]:
        """Name the largest of the revenues that a rise brings: its own, or that of other seats."""
        gains = {"own": effect.own.revenue} | {k: p.revenue for k, p in effect.elsewhere.items()}
        place, move = max(gains, key=gains.__getitem__), self._say.move(number)
        loses = f"{move} loses {percent(effect.response)} of its tickets"
        if place == "own" and (text := self._sell_out(number, effect)):
            return "sells_out", text
        if effect.own.seats >= 0:
            if effect.response > _LEAST_SHARE and self._has_lovers_of_high_prices:
                return "likes_high_prices", (
                    f"Some of this scenario's fans prefer dearer tickets, so {move} sells "
                    f"{percent(effect.response)} more."
                )
            return "few_leave", f"Few fans leave: {move} loses none of its tickets."
        if place == "own":
            before = effect.price * (effect.seats + effect.own.seats) - effect.own.revenue
            is_few = -effect.response < _FEW * (effect.price * effect.seats / before - 1)
            lead = "Few fans leave" if is_few else "Enough fans stay"
            back = effect.new_seats - effect.own.seats
            resold = f", and {percent(effect.share_of(back))} of those are sold elsewhere"
            is_notable = back > 0 and effect.share_of(back) >= _NOTABLE
            return "few_leave", f"{lead}: {loses}{resold * is_notable}."
        part = effect.elsewhere[place]
        share, chief = percent(effect.share_of(part.seats)), self._say.other(part.chief, number)
        if place == "singles":
            return "to_singles", (
                f"Its seats sell as single tickets too: {loses}, but {share} of those seats are "
                "sold singly instead."
            )
        seats = self._place(number, place)
        moves = f"{loses}, but {share} of those are made up in {seats}, most in {chief}"
        if place == "dearer":
            return "to_dearer_seats", f"Fans who leave take a dearer seat: {moves}."
        if place == "plans":
            return "to_plans", f"Fans who leave take {self._a_plan(number)}: {moves}."
        if beside := self._beside(number, part.chief, effect, is_fuller=True):
            return "cheap_for_quality", (
                f"It is cheap for its quality: {beside}. {_capital(loses)}, but {share} of those "
                "are made up in cheaper seats."
            )
        return "to_cheaper_seats", f"Fans who leave still come: {moves}."

    def _cut(self, number: int, effect: Effect) -> tuple[str, str]:
        """Name the new buyers who bring in most, net of what they would have paid elsewhere."""
        line, move = self._lines.all[number], self._say.move(number)
        if effect.own.seats <= _NOBODY:
            return "other", (
                f"{_capital(move)} sells no more of these tickets, but adds "
                f"{self._say.sum(effect.revenue)} through the sales of others."
            )
        gains = {"new": effect.new_seats * effect.price} | {
            place: part.revenue - part.seats * effect.price
            for place, part in effect.elsewhere.items()
            if part.seats < 0
        }
        place = max(gains, key=gains.__getitem__)
        more = f"{percent(effect.response)} more"
        if effect.response > 3 or effect.seats < 1:
            games = self._trials.market.catalog.covers[line.products[0]].sum()
            more = f"{effect.own.seats / games:,.0f} more"
        sells = f"{move} sells {more} tickets"
        if place == "new":
            fill = self._trials.fill(effect.before, line.products, line.categories)
            today = self._say.value(number, self._lines.today[number])
            return "fills_seats", (
                f"A lower price fills empty seats: at {today}, {percent(1 - fill)} of them would "
                f"go unsold. {_capital(sells)}, and {percent(effect.share_of(effect.new_seats))} "
                "of those are sales that the club would not have made."
            )
        part = effect.elsewhere[place]
        share, chief = percent(effect.share_of(part.seats)), self._say.other(part.chief, number)
        if place == "cheaper" and (beside := self._beside(number, part.chief, effect, False)):
            return "dear_for_quality", (
                f"It is dear for its quality: {beside}. {_capital(sells)}, {share} of them to fans "
                "who move up from cheaper seats."
            )
        seats = self._place(number, place)
        most = "" if place == "singles" else f", most from {chief}"
        cause = {"cheaper": "from_cheaper_seats", "dearer": "other"}.get(place, f"from_{place}")
        return cause, (
            f"It draws buyers from {seats}: {sells}, and {share} of those seats come from "
            f"there{most}."
        )

    def _sell_out(self, number: int, effect: Effect) -> str:
        """Say when a line sells out at today's price, if it does at half its games or more."""
        trials, line, say = self._trials, self._lines.all[number], self._say
        games, seats = trials.games_of(line.products), line.categories
        if line.kind == "discount":
            return ""
        after = f"{_capital(say.move(number))} loses "
        after += f"{percent(effect.response)} of" if effect.response < -5e-4 else "none of"
        after += " its tickets."
        if line.kind == "plan":
            if not trials.sold_out(trials.by_day(effect.values, 0), games, seats):
                return ""
            return f"At today's price, plans take all these seats that they can. {after}"
        if 2 * len(out := trials.sold_out(effect.before, games, seats)) < len(games):
            return ""
        lead, flow, values = "At today's price it sells out", trials.today, self._lines.today
        if 2 * len(today := trials.sold_out(flow, games, seats)) >= len(games):
            out = today
        else:
            lead = "Once the other prices have moved, it would sell out at today's"
            flow, values = effect.before, effect.values
        worth = flow.seat_values()[:, seats].mean(axis=1)
        game = max(out, key=worth.__getitem__)
        when = say.when(trials.days_to_sell_out(values, game, seats), game)
        if len(games) == 1:
            return f"{lead} {when}. {after}"
        count = "all" if len(out) == len(games) else f"{len(out)} of"
        return f"{lead} at {count} its {len(games)} games, and at {say.game(game)} {when}. {after}"

    def _beside(self, number: int, other: int, effect: Effect, is_fuller: bool) -> str:
        """Compare how full two zones would be, if that shows the one to be priced out of line."""
        line, neighbour, say = self._lines.all[number], self._lines.all[other], self._say
        own, theirs = (
            self._trials.fill(effect.before, line.products, each.categories)
            for each in (line, neighbour)
        )
        if line.kind == "discount" or (own - theirs) * (1 if is_fuller else -1) < _TRIAL:
            return ""
        return (
            f"at {say.price(self._lines.today[number])} it would be {percent(own)} full, against "
            f"{percent(theirs)} for {neighbour.zone} at {say.price(self._lines.new[other])}"
        )

    def _moves_plan(self, number: int, effect: Effect) -> str:
        ties, say = self._trials.ties[number], self._say
        plan = max(ties, key=ties.__getitem__)
        shift, own = self._lines.new[plan] - effect.values[plan], effect.revenue - effect.tied
        return (
            f"It follows its plan: {say.move(number)} {'raises' if shift > 0 else 'lowers'} "
            f"{say.product(plan)} by {say.price(round(abs(shift), 2))}, which adds "
            f"{say.sum(effect.tied)}, while on its own it {'adds' if own >= 0 else 'costs'} "
            f"{say.sum(own)}."
        )

    def _place(self, number: int, place: str) -> str:
        is_other = place == "plans" and self._lines.all[number].kind == "plan"
        return "other " * is_other + _PLACES[place]

    def _a_plan(self, number: int) -> str:
        return "another plan" if self._lines.all[number].kind == "plan" else "a plan"

    @property
    def _has_lovers_of_high_prices(self) -> bool:
        return any(map(may_like_high_prices, self._trials.market.scenario.segments))

    # Changes that something else asks for.

    def _tied_plan(self, number: int) -> Reason:
        lines, say, line = self._lines, self._say, self._lines.all[number]
        cell = line.products[0] - self._trials.market.catalog.game_count, line.categories[0]
        before, after = (
            self._trials.market.catalog.plan_sums(lines.prices(values)[0])[cell]
            for values in (lines.today, lines.new)
        )
        off = 1 - lines.new[number] / after if after else 0.0
        price = "the sum of their prices"
        if abs(off) >= _LEAST_SHARE:
            price = f"{percent(off)} {'under' if off > 0 else 'over'} {price}"
        total = f"goes from {say.price(before)} to" if abs(after - before) >= 0.005 else "stays at"
        text = f"It follows its games: it costs {price}, which {total} {say.price(after)}."
        way = np.sign(lines.new[number] - lines.today[number]) or 1
        if self._has_buyers[number] and (limit := self._limit(number, way)):
            text += f" It stands at {say.limit(limit, number)}."
            return Reason("follows_games", text, limit.name, is_led=True)
        return Reason("follows_games", text, is_led=True)

    def _unpaid(self, number: int, effect: Effect) -> Reason:
        trials, say, move = self._trials, self._say, self._say.move(number)
        costs = f"{move} costs {say.sum(effect.revenue)}"
        if breach := _plainest(trials.breaches(effect.values)):
            return self._forced(number, breach, costs)
        if trials.solution is None:
            return Reason("policy", f"The policy sets this price outright, and {costs}.")
        if effect.value > self._nothing:
            return Reason(
                "other_income",
                f"In tickets {costs}, but it brings {say.sum(effect.value - effect.revenue)} of "
                "the other income that the policy counts, at the games or in later seasons.",
            )
        if others := self._sharing(number):
            return Reason(
                "shared_price",
                f"The policy gives it the same price as {say.other(others[0], number)}. For these "
                f"games alone, {costs}.",
            )
        if not self._has_buyers[number]:
            return Reason("no_buyers", "Nobody is expected to buy it at either price.")
        if self._policy.objective == "single-game":
            return Reason("policy", f"The policy ignores what it does to plans, and so {costs}.")
        if self._is_cautious and states_uncertainty(trials.market):
            return Reason(
                "caution",
                f"It is a hedge. At the best estimates of demand {costs}, but the policy also "
                "weighs the cases in which those estimates are wrong.",
            )
        return Reason("rounding", f"It comes of rounding the list: {costs}.")

    def _forced(self, number: int, breach: Breach, costs: str) -> Reason:
        lines, limit = self._lines, self._say.limit(breach, number)
        leaders = [n for n in breach.lines if n != number and lines.is_changed[n]]
        kinds, kind = {lines.all[n].kind for n in leaders}, lines.all[number].kind
        cause, lead = "limit", "Today's price is not allowed by"
        if kind == "plan" and "single" in kinds:
            cause, lead = "follows_games", "It follows its games down, by"
        elif kind == "single" and "plan" in kinds:
            cause, lead = "follows_plan", "It follows its plan, by"
            if breach.key != "plan_cap":
                lead = "It makes room for the other games' changes under"
        elif leaders:
            cause = "follows_neighbour"
            lead = f"It moves with {self._say.other(leaders[0], number)}, by"
        elif not breach.lines:
            lead = "It is needed to keep"
        text = f"{lead} {limit}. Taken alone, {costs}."
        return Reason(cause, text, breach.name, is_led=bool(leaders))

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
        trials, line, say = self._trials, self._lines.all[number], self._say
        if why_held(self._policy, trials.market.scenario):
            return Reason("unsound_fit", "It stays, because the fit is too unsound to price by.")
        if line.price_type:
            return self._kept_terms(number)
        way = np.sign(self._slope(number)) or 1
        if limit := self._limit(number, way):
            text = f"It is held by {say.limit(limit, number)}."
            step, gain = self._trial(number, way)
            if gain > self._nothing:
                text += f" A {'rise' if way > 0 else 'cut'} of {step} would add {say.sum(gain)}."
            if gain > self._nothing or limit.key in ("frozen", "locked"):
                return Reason("limit", text, limit.name)
        if not self._has_buyers[number]:
            games = trials.games_of(line.products)
            if len(trials.sold_out(trials.new, games, line.categories)) == len(games):
                return Reason("no_buyers", "Other tickets take all of these seats first.")
            return Reason("no_buyers", "Nobody is expected to buy it.")
        (step, up), (down_step, down) = self._trial(number, 1), self._trial(number, -1)
        outcomes = (
            f"a rise of {step} would {_outcome(up)} {say.sum(up)}, and a cut of {down_step} would "
            f"{_outcome(down)} {say.sum(down)}"
        )
        if trials.solution is None:
            return Reason("policy", f"The policy leaves it as it is. {_capital(outcomes)}.")
        takings = self._lines.totals(
            trials.new.tickets_by_type * self._lines.prices(self._lines.new)
        )
        if max(up, down) <= self._nothing:
            return Reason("near_best", f"It is already near its best: {outcomes}.")
        if max(up, down) <= self._policy.least_gain * takings[number]:
            return Reason("near_best", f"A change would add too little to make: {outcomes}.")
        if self._is_cautious and states_uncertainty(trials.market):
            return Reason(
                "caution",
                f"At the best estimates of demand, {outcomes}. That is too little or too unsure "
                "once the cases in which those estimates are wrong are weighed.",
            )
        return Reason("policy", f"The policy's other aims keep it, though {outcomes}.")

    def _kept_terms(self, number: int) -> Reason:
        trials, line, say = self._trials, self._lines.all[number], self._say
        if line.kind != "discount":
            return Reason("policy", "The policy leaves a price type's own prices as they are.")
        today = self._lines.today[number]
        if today >= 1:
            return Reason("policy", "These tickets are free, and stay so.")
        outcomes = " and ".join(
            f"{stated_percent(rival)} would {_outcome(gain)} {say.sum(gain)}"
            for rival in (today - _TRIAL, today + _TRIAL)
            if (rival >= 0 or today < 0) and rival <= 1
            for gain in [trials.flow(trials.moved(number, rival)).revenue - trials.new.revenue]
        )
        outcomes = f"At the best estimates of demand, a discount of {outcomes}."
        opened = open_discounts(trials.market, self._policy, "") if trials.solution else []
        if line.price_type not in (each.number for each in opened):
            return Reason("policy", f"The policy leaves this discount as it is. {outcomes}")
        return Reason("caution", f"No other discount is sure to gain enough. {outcomes}")

    def _trial(self, number: int, way: float) -> tuple[str, float]:
        """Move a price by about a twentieth, and return the step in words and what it gains."""
        trials, price = self._trials, self._lines.new[number]
        grid = grid_of(trials.market, self._policy.constraints)
        step = max(round(_TRIAL * price / grid), 1) * grid
        step = min(step, price) if way < 0 else step
        flow = trials.flow(trials.moved(number, price + way * step))
        return self._say.price(step), trials.value(flow) - trials.value(trials.new)

    # Constraints.

    def _slope(self, number: int) -> float:
        """Return the slope of value at the new prices, with any tied plans moving too."""
        slopes, ties = self._trials.new_slopes, self._trials.ties.get(number, {})
        return float(slopes[number] + sum(slopes[plan] * n for plan, n in ties.items()))

    def _limit(self, number: int, way: float) -> Breach | None:
        """Return the constraint, if any, that bars one more step of a list price."""
        trials, price = self._trials, self._lines.new[number]
        if self._lines.all[number].price_type:
            return None
        grid = grid_of(trials.market, self._policy.constraints)
        step = max(grid, _LEAST_STEP, _LEAST_SHARE * price)
        return _plainest(trials.breaches(trials.moved(number, price + way * step)), number)


def _plainest(breaches: list[Breach], number: int | None = None) -> Breach | None:
    """Choose the constraint on the fewest prices, and first those on the line itself."""
    return min(
        (each for each in breaches if each.key not in TIES),
        key=lambda each: (
            number is not None and number not in each.lines,
            each.key not in ("frozen", "locked"),
            len(each.lines) or np.inf,
        ),
        default=None,
    )


def _outcome(gain: float) -> str:
    return "add" if gain >= 0 else "cost"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
