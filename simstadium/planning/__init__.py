"""Planning a club's coming season, from its exports to a price book."""

from simstadium.planning.advice import Advice, advise
from simstadium.planning.offers.comparison import Offer, offer
from simstadium.planning.price_book import save_price_book
from simstadium.planning.reviewing.reviews import Review, review
from simstadium.planning.testing.plans import PriceTest, plan_test
from simstadium.planning.zoning.rezoning import Rezoning, rezone

__all__ = [
    "Advice",
    "Offer",
    "PriceTest",
    "Review",
    "Rezoning",
    "advise",
    "offer",
    "plan_test",
    "review",
    "rezone",
    "save_price_book",
]
