"""The report on a new zoning."""

from simstadium.report.figures import zoning as figures
from simstadium.report.rendering import embedded, render
from simstadium.report.results import ZoningTables
from simstadium.report.zoning_tables import formatted_moves, formatted_prices, headline


def page(zoning: ZoningTables) -> str:
    has_curves = len(zoning.by_price_points) > 0
    prices, key = formatted_prices(zoning)
    return render(
        "zoning.html",
        zoning=zoning,
        origin=zoning.origin,
        headline=list(headline(zoning)),
        house=embedded(figures.zoning(zoning)),
        curves=embedded(figures.zoning_gains(zoning)) if has_curves else None,
        moves=formatted_moves(zoning),
        prices=prices,
        key=key,
    )
