"""Planning a club's coming season, from its exports to a price book."""

from simstadium.planning.advice import Advice, advise
from simstadium.planning.price_book import save_price_book

__all__ = [
    "Advice",
    "advise",
    "save_price_book",
]
