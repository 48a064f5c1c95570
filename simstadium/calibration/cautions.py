"""What an analyst should know about a segment's estimates before setting prices by them."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from simstadium.calibration.estimation import SegmentFit
from simstadium.calibration.models import RANDOM_TERMS, Model
from simstadium.errors import listing

_LITTLE_VARIATION = 0.05
_NOTABLE_SHARE = 0.05


def price_cautions(found: SegmentFit) -> Iterator[str]:
    model, name, is_season = found.best, found.name, found.replay.group.is_season
    if model.fit is None or "price" not in model.terms:
        harm = (
            "" if is_season else " They will pay any price: set a coefficient before you optimise."
        )
        yield (
            f"{name}: the price coefficient is not identified and is set to 0, as "
            f"{model.dropped['price']}.{harm}"
        )
        return
    mean, error = model.fit.coefficients["price"], model.fit.standard_errors["price"]
    if mean > 0:
        yield (
            f"{name}: the price coefficient is positive ({mean:.3g}, standard error {error:.2g}), "
            "so dearer seats attract them. Price probably stands in for the seats' quality."
        )
    elif "price" in model.random:
        share = NormalDist().cdf(mean / max(model.fit.coefficients["sd.price"], 1e-12))
        if share >= _NOTABLE_SHARE:
            yield f"{name}: {share:.0%} of customers draw a positive price coefficient."
    if model.stands_for:
        yield (
            f"{name}: price cannot be told apart from {listing(model.stands_for)}, so its "
            "coefficient stands for that too."
        )
    elif (share := _variation_left(found.plain)) < _LITTLE_VARIATION or abs(mean) < 2 * error:
        yield (
            f"{name}: price is identified by little variation: the other terms leave {share:.1%} "
            f"of it. The coefficient ({mean:.3g}, standard error {error:.2g}) leans on the model's "
            "form."
        )


def taste_cautions(found: SegmentFit) -> Iterator[str]:
    wanted = [term for term in RANDOM_TERMS if term in found.best.terms]
    if found.replay.group.is_season or found.best.fit is None:
        return
    if fixed := [term for term in wanted if term not in found.best.random]:
        yield (
            f"{found.name}: the data do not show how tastes for {' and '.join(fixed)} vary, so "
            "everyone has the same."
        )
    elif len(wanted) > 1 and "corr.price.distance" not in found.best.fit.coefficients:
        yield f"{found.name}: the data do not show how tastes correlate, so they are independent."


def _variation_left(plain: Model) -> float:
    """The share of the information on price that survives the other seat terms."""
    assert plain.fit is not None
    covariance = plain.fit.estimate_covariance
    basic = [n for n, term in enumerate(plain.terms) if term == "price" or term.startswith("game.")]
    alone = np.linalg.inv(np.linalg.inv(covariance.to_numpy())[np.ix_(basic, basic)])
    return float(alone[-1, -1] / covariance["price"]["price"])
