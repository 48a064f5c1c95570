"""Why a change pays: the largest part of how fans respond to it."""

import numpy as np

from simstadium.scenario.uncertainty import may_like_high_prices
from simstadium.search.reasons.effects import Effect
from simstadium.search.reasons.trials import Trials
from simstadium.search.reasons.wording import Wording, percent

_NOBODY = 0.01  # Seats.
_UNSEEN = 0.005  # Of a line's tickets.
_NOTABLE = 0.1  # Of the tickets won or lost.
_FEW = 0.5  # As an elasticity.
_FULLER = 0.05  # Of the seats. Zones that differ by less are as much in demand.
_MOST_IN_PERCENT, _MANY_TICKETS = 3, 2  # Past so many times a line's tickets, a count says more.


class Response:
    """The response to one change that pays for itself."""

    def __init__(self, trials: Trials, number: int, effect: Effect) -> None:
        self._trials, self._lines, self._say = trials, trials.lines, Wording(trials)
        self._number, self._line, self._effect = number, trials.lines.all[number], effect
        self._move = self._say.move(number)
        self._today = self._say.value(number, trials.lines.today[number])

    def reason(self) -> tuple[str, str]:
        """Return the cause, and its sentence."""
        effect, number = self._effect, self._number
        if effect.tied > effect.revenue - effect.tied:
            return "follows_plan", self._moves_plan()
        is_higher = self._lines.new[number] > self._lines.today[number]
        return self._rise() if is_higher != (self._line.kind == "discount") else self._cut()

    def _rise(self) -> tuple[str, str]:
        """Name what does most to make up for the tickets lost: those who stay, or other sales."""
        effect, move = self._effect, self._move
        gains = {"own": effect.premium} | {k: part.revenue for k, part in effect.elsewhere.items()}
        place = max(gains, key=gains.__getitem__)
        lost = percent(effect.response) if effect.response < -_UNSEEN / 10 else "none"
        loses = f"{move} loses {lost} of its tickets"
        if place == "own" and (sell_out := self._sell_out()):
            return "sells_out", f"{sell_out}, and {loses}."
        if effect.response > _UNSEEN and self._has_lovers_of_high_prices():
            return "likes_high_prices", (
                f"Some of this scenario's fans prefer dearer tickets, so {move} sells "
                f"{percent(effect.response)} more of them."
            )
        if lost == "none":
            return "few_leave", f"Few fans leave: {loses}."
        cheaper = effect.share_of(max(effect.elsewhere["cheaper"].seats, 0))
        is_down = place == "cheaper" or (place == "own" and cheaper >= 1 / 2)
        if is_down and (beside := self._beside(is_fuller=True)):
            return "cheap_for_quality", (
                f"It is cheap for its quality: {beside}; {loses}, but {percent(cheaper)} "
                "of those are made up in cheaper seats."
            )
        if place == "own":
            lead = "Few fans leave" if -effect.response < _FEW * effect.rise else "Enough fans stay"
            back = effect.share_of(max(effect.new_seats - effect.own.seats, 0))
            more = f", but {percent(back)} of those are made up in other sales" * (back >= _NOTABLE)
            return "few_leave", f"{lead}: {loses}{more}."
        cause, lead = {
            "dearer": ("to_dearer_seats", "Fans who leave take a dearer seat"),
            "cheaper": ("to_cheaper_seats", "Fans who leave take a cheaper seat"),
            "plans": ("to_plans", f"Fans who leave take {self._a_plan}"),
            "singles": ("to_singles", "Its seats sell as single tickets too"),
        }[place]
        share = percent(effect.share_of(effect.elsewhere[place].seats))
        return cause, f"{lead}: {loses}, but {share} of those are made up in {self._place(place)}."

    def _cut(self) -> tuple[str, str]:
        """Name the new buyers who bring in most, net of what they would have paid elsewhere."""
        effect, line = self._effect, self._line
        gains = {"new": effect.new_seats * effect.price} | {
            place: part.revenue - part.seats * effect.price
            for place, part in effect.elsewhere.items()
            if part.seats < 0 and place != "dearer"
        }
        place = max(gains, key=gains.__getitem__)
        if effect.own.seats <= _NOBODY or gains[place] <= 0:
            return "other_sales", (
                f"It pays through the sales of other tickets: keeping {self._today} would cost "
                f"{self._say.sum(effect.revenue)}."
            )
        sells = f"{self._move} sells {percent(effect.response)} more tickets"
        tickets = effect.own.seats / self._trials.market.catalog.covers[line.products[0]].sum()
        if effect.response > _MOST_IN_PERCENT and tickets >= _MANY_TICKETS:
            sells = f"{self._move} sells {tickets:,.0f} more tickets"
        if place == "new":
            empty = 1 - self._trials.fill(effect.before, line.products, line.categories)
            return "fills_seats", (
                f"A lower price fills empty seats: at {self._today}, {percent(empty)} of them "
                f"would go unsold, and {sells}, {percent(effect.share_of(effect.new_seats))} of "
                "them extra sales rather than fans who switch."
            )
        share = percent(effect.share_of(effect.elsewhere[place].seats))
        if place == "cheaper" and (beside := self._beside(is_fuller=False)):
            return "dear_for_quality", (
                f"It is dear for its quality: {beside}; {sells}, {share} of them to fans "
                "who move up from cheaper seats."
            )
        cause, lead = {
            "cheaper": ("from_cheaper_seats", "Fans move up to it"),
            "plans": ("from_plans", f"Fans choose it over {self._a_plan}"),
            "singles": ("from_singles", "It earns more than single tickets in the same seats"),
        }[place]
        return cause, f"{lead}: {sells}, {share} of them in place of {self._place(place)}."

    def _sell_out(self) -> str:
        """Say when the line sells out at today's price, if it does at half its games or more."""
        trials, line, effect = self._trials, self._line, self._effect
        games, seats = trials.games_of(line.products), line.categories
        if line.kind == "discount" or not (out := self._sold_out(effect.values)):
            return ""
        lead, values = "Once the other prices move, it would sell out at today's", effect.values
        if today := self._sold_out(self._lines.today):
            lead, values, out = "At today's price it sells out", self._lines.today, today
        if line.kind == "plan":
            return f"{lead} before single tickets go on sale"
        count = f"{'all' if len(out) == len(games) else f'{len(out)} of'} its {len(games)} games"
        if not trials.has_times:
            return lead if len(games) == 1 else f"{lead} at {count}"
        worth = trials.flow(values).seat_values()[:, seats].mean(axis=1) if len(out) > 1 else None
        game = out[0] if worth is None else max(out, key=worth.__getitem__)
        when = self._say.when(trials.days_to_sell_out(values, game, seats), game)
        if len(games) == 1:
            return f"{lead} {when}"
        return f"{lead} at {count} ({self._say.game(game)} {when})"

    def _sold_out(self, values: np.ndarray) -> list[int]:
        trials, line = self._trials, self._line
        games = trials.games_of(line.products)
        if line.kind == "plan":  # One full game is enough to stop its sale.
            return trials.sold_out(trials.by_day(values, 0), games, line.categories)
        out = trials.sold_out(trials.flow(values), games, line.categories)
        return out if 2 * len(out) >= len(games) else []

    def _beside(self, is_fuller: bool) -> str:
        """Compare how full it and the next zone down would be, if that shows it out of line."""
        lines, line = self._lines, self._line
        zones = np.unique(lines.line_of[0, line.products[0]])
        below = zones[lines.new[zones] < lines.new[self._number]]
        if line.price_type or not len(below):
            return ""
        other = int(below[lines.new[below].argmax()])
        own, theirs = (
            self._trials.fill(self._effect.before, line.products, each.categories)
            for each in (line, lines.all[other])
        )
        if (own - theirs if is_fuller else theirs - own) < _FULLER:
            return ""
        return (
            f"at {self._today} it would be {percent(own)} full, against {percent(theirs)} for "
            f"{lines.all[other].zone} at {self._say.price(lines.new[other])}"
        )

    def _moves_plan(self) -> str:
        effect, say, ties = self._effect, self._say, self._trials.ties[self._number]
        plan = max(ties, key=ties.__getitem__)
        shift = self._lines.new[plan] - effect.values[plan]
        part = f"brings {percent(effect.tied / effect.revenue)} of what it earns"
        if effect.tied > effect.revenue:
            part = "earns more than it loses in single tickets"
        return (
            f"It follows its plan: {self._move} {'raises' if shift > 0 else 'lowers'} "
            f"{say.product(plan)} by {say.price(round(abs(shift), 2))}, which {part}."
        )

    @property
    def _a_plan(self) -> str:
        return "another plan" if self._line.kind == "plan" else "a plan"

    def _place(self, place: str) -> str:
        """Name the seats or products of one part of the effect, and the chief one among them."""
        if place == "singles":
            return "single tickets"
        kind = (
            "other " * (self._line.kind == "plan") + place if place == "plans" else f"{place} seats"
        )
        return (
            f"{kind}, chiefly {self._say.other(self._effect.elsewhere[place].chief, self._number)}"
        )

    def _has_lovers_of_high_prices(self) -> bool:
        return any(map(may_like_high_prices, self._trials.market.scenario.segments))
