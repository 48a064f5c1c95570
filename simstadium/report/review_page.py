"""The review's report: what the prices earned, the bridge, the test, and the promises."""

from simstadium.report import review_tables
from simstadium.report.figures.review import bridge, elasticities
from simstadium.report.rendering import embedded, render
from simstadium.report.results import ReviewTables


def page(review: ReviewTables) -> str:
    outcomes = {"Game": review.results, "Zone": review.zones, "Plan": review.plans}
    return render(
        "review.html",
        review=review,
        origin=review.origin,
        headline=review_tables.headline(review),
        sources=review_tables.sources_sentence(review),
        bridge=review_tables.formatted_bridge(review),
        bridge_figure=embedded(bridge(review)),
        elasticity=review_tables.elasticity_sentences(review),
        elasticity_figure=embedded(elasticities(review)),
        arms=review_tables.formatted_arms(review),
        followed=review_tables.followed_sentence(review),
        departures=review_tables.formatted_departures(review),
        outcomes={
            heading: review_tables.formatted_outcomes(review, table, heading)
            for heading, table in outcomes.items()
            if len(table)
        },
    )
