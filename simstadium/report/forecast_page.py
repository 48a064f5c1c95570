"""The forecast's report: the games that need action and why, then every game's outlook."""

from simstadium.report import forecast_tables
from simstadium.report.figures.pace import pace_grid
from simstadium.report.forecast_tables import MOST_ACTIONS
from simstadium.report.rendering import embedded, render
from simstadium.report.results import ForecastTables

_GAMES_IN_A_FIGURE = 12


def page(forecast: ForecastTables) -> str:
    actions = forecast_tables.formatted_actions(forecast)
    on_sale = (
        forecast.results.query("is_open")["name"].tolist() or forecast.results["name"].tolist()
    )
    first = forecast.to_act_on["name"].tolist()[:MOST_ACTIONS] or on_sale[:MOST_ACTIONS]
    others = [name for name in on_sale if name not in first]
    return render(
        "forecast.html",
        forecast=forecast,
        origin=forecast.origin,
        standing=forecast_tables.standing(forecast),
        headline=forecast_tables.headline(forecast),
        is_on_pace=forecast_tables.is_mostly_on_pace(forecast),
        actions=actions[:MOST_ACTIONS],
        more_actions=actions[MOST_ACTIONS:],
        pace=embedded(pace_grid(forecast, games=first)),
        more_pace=[
            embedded(pace_grid(forecast, games=others[start : start + _GAMES_IN_A_FIGURE]))
            for start in range(0, len(others), _GAMES_IN_A_FIGURE)
        ],
        changes=forecast_tables.formatted_changes(forecast),
        games=forecast_tables.formatted_games(forecast),
        bid_prices=forecast_tables.formatted_bid_prices(forecast),
        plans=len(forecast.plans) and forecast_tables.formatted_products(forecast.plans),
        price_types=len(forecast.price_types)
        and forecast_tables.formatted_products(forecast.price_types),
        elasticity=forecast_tables.elasticity_sentence(forecast),
        segments=forecast_tables.formatted_segments(forecast),
    )
