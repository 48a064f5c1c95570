"""What is said of a new offer, in the same words at the terminal and in its report."""

import math
import textwrap

import pandas as pd

from simstadium.report.results import OfferTables
from simstadium.report.tables import amount, percent

_ASSUMED = {
    "elasticity": ("Their elasticity", ".2f"),
    "take_up": ("Buyers who would have had no plan", ",.0f"),
    "switching": ("Plan buyers who take it instead", ".1%"),
    "from_singles": ("Newcomers' tickets bought singly anyway", ".0%"),
}
_WIDTH = 100
_MOST_TRIALS, _MOST_GAMES = 8, 10


def headline(offer: OfferTables) -> str:
    totals, today = offer.totals, offer.totals["revenue_today"]
    mean, low, high = (
        offer.names.money(totals[f"revenue_added{end}"], signed=True)
        for end in ("", "_low", "_high")
    )
    chance = totals["chance_of_gain"]
    odds = "over 95%" if chance > 0.95 else "under 5%" if chance < 0.05 else f"{chance:.0%}"
    return (
        f"{offer.name} changes next season's revenue by {mean} "
        f"({percent(totals['revenue_added'] / today)}), with a 95% interval from {low} to {high}. "
        f"On these assumptions, its chance of a gain is {odds}."
    )


def buyers_word(offer: OfferTables) -> str:
    return "new plan buyers" if offer.kind == "plan" else "new orders"


def break_even_sentence(offer: OfferTables) -> str:
    totals, word = offer.totals, buyers_word(offer)
    expected = f"The middle of the range brings {totals['new_buyers']:z,.0f}."
    if math.isnan(needed := totals["break_even"]):
        most = offer.curve["new_buyers"].max()
        return f"It does not break even with any number of {word} up to {most:z,.0f}. {expected}"
    if not needed:
        return f"It needs no {word} to break even. {expected}"
    how = f", which is an elasticity of {totals['break_even_response']:.2f}"
    how = "" if offer.kind == "plan" else how
    return f"To break even it needs {needed:z,.0f} {word}{how}. {expected}"


def terms_sentence(offer: OfferTables) -> str:
    content, names = offer.origin["content"], offer.names
    if offer.kind == "plan":
        prices = ", ".join(
            f"{point} {names.money(own[offer.name], None)}"
            for point, own in content["prices"].items()
        )
        text = f"Its games are {names.listed(content['plans'][-1]['games'])}. It costs: {prices}."
        if len(offer.trials):
            text += (
                f" That is {offer.trials['discount'][0]:.0%} off its games, and the best of the "
                f"{len(offer.trials)} choices that were tried."
            )
        return text
    terms = content["price_types"][-1]
    off = f"{100 * terms.get('discount', 0):g}% off the list price"
    own = ", ".join(
        f"{point} / {name} {names.money(price, None)}"
        for point, prices in terms.get("prices", {}).items()
        for name, price in prices.items()
    )
    if not own:
        return f"It is {off}."
    return f"It costs: {own}. Elsewhere it is {off if 'discount' in terms else 'the list price'}."


def formatted_effects(offer: OfferTables) -> pd.DataFrame:
    effects, names = offer.results, offer.names
    rows = [
        (
            effect,
            amount(buyers, "z,.0f"),
            amount(tickets, "z,.0f"),
            names.money(revenue, signed=True),
        )
        for effect, buyers, tickets, revenue in effects.to_numpy()
    ]
    rows.append(("In all", "", "", names.money(effects["revenue"].sum(), signed=True)))
    buyers = "Buyers" if offer.kind == "plan" else "Orders"
    return pd.DataFrame(rows, columns=["Effect", buyers, "Seats", "Revenue"])


def formatted_assumptions(offer: OfferTables) -> pd.DataFrame:
    rows = [
        (
            _ASSUMED[key][0],
            " to ".join(format(end, _ASSUMED[key][1]) for end in (low, high)),
            source,
            " to ".join(offer.names.money(each, signed=True) for each in added),
        )
        for key, low, high, source, *added in offer.assumptions.to_numpy()
    ]
    return pd.DataFrame(rows, columns=["Assumed", "Range", "Source", "Revenue at its ends"])


def formatted_games(offer: OfferTables) -> pd.DataFrame:
    """List the games at which other buyers lose most tickets."""
    games = offer.games.query("tickets_displaced >= 1")
    games = games.nlargest(_MOST_GAMES, "tickets_displaced")
    rows = [
        (offer.names.label(game), f"{before:.0%}", f"{after:.0%}", amount(lost))
        for game, before, after, lost in games.to_numpy()
    ]
    return pd.DataFrame(rows, columns=["Game", "Sold without", "Sold with", "Tickets others lose"])


def formatted_trials(offer: OfferTables) -> pd.DataFrame:
    """List each pack at its best price, and then the best pack at its other prices."""
    names, columns = offer.names, ["Discount", "Games", "New plan buyers", "Revenue"]
    if not len(trials := offer.trials):
        return pd.DataFrame(columns=columns)
    trials = trials.assign(games=trials["games"].map(names.listed))
    others = trials.drop_duplicates("games")[1:_MOST_TRIALS]
    best = trials[trials["games"] == trials["games"][0]].sort_values("discount")
    rows = [
        (f"{discount:.0%}", games, amount(buyers), names.money(added, signed=True))
        for games, discount, buyers, added in pd.concat(
            [best.assign(games="As suggested"), others]
        ).to_numpy()
    ]
    return pd.DataFrame(rows, columns=columns)


def printed_offer(offer: OfferTables) -> str:
    opening = (headline(offer), break_even_sentence(offer), terms_sentence(offer))
    return "\n\n".join(
        [
            "\n".join(textwrap.fill(each, _WIDTH) for each in opening),
            formatted_effects(offer).to_string(index=False),
            formatted_assumptions(offer).to_string(index=False),
            "\n".join(textwrap.fill(f"- {n}", _WIDTH, subsequent_indent="  ") for n in offer.notes),
        ]
    )
