"""The report on a new offer."""

from simstadium.report import offer_tables
from simstadium.report.figures import offers
from simstadium.report.rendering import embedded, render
from simstadium.report.results import OfferTables


def page(offer: OfferTables) -> str:
    return render(
        "offer.html",
        offer=offer,
        origin=offer.origin,
        headline=offer_tables.headline(offer),
        break_even=offer_tables.break_even_sentence(offer),
        terms=offer_tables.terms_sentence(offer),
        effects=offer_tables.formatted_effects(offer),
        assumptions=offer_tables.formatted_assumptions(offer),
        games=offer_tables.formatted_games(offer),
        trials=offer_tables.formatted_trials(offer),
        bars=embedded(offers.effects(offer)),
        curve=embedded(offers.break_even(offer), is_narrow=True),
    )
