"""Exact expected revenue of a small scenario, by dynamic programming over the seats left.

This is equation 11 of Arslan, Easley, Wang and Yılmaz (2020). It reads a scenario's dict and shares
no code with the package. A value is an array with an axis for each seat category, indexed by the
seats left in it, and each step backwards adds one customer.

It takes what tiny.toml and three-stands.toml need: one capacity for all games, and segments that
come one after another, in the order listed. Customers are independent, so after the season tickets
each game can be solved on its own, although a customer's tastes tie their games together.
"""

import itertools

import numpy as np
from scipy import optimize, special

NODES = 24  # Of Gauss-Hermite quadrature, for each random taste.


def revenue(world):
    """Return the expected revenue of season tickets and single games together."""
    games = sum(_value(world, game["name"]) for game in world["games"])
    return float(_value(world, "season", later=games).flat[-1])


def season_revenue(world):
    return float(_value(world, "season").flat[-1])


def best_fixed_prices(world):
    """Return a one-game world's best prices, by seat category, and their revenue."""
    (game,) = (game["name"] for game in world["games"])
    found = optimize.minimize(
        lambda prices: -_value(world, game, prices=prices).flat[-1], _prices(world, game)
    )
    return found.x, -found.fun


def best_dynamic_revenue(world):
    """Return the revenue with the best prices for each customer, who buys at most one seat.

    Each seat's best price is its bid price plus one common margin, so a customer adds a Lambert W
    of the categories' attraction at their bid prices (Dong, Kouvelis and Tian, 2009).
    """
    (game,), (fans,) = (game["name"] for game in world["games"]), world["segments"]
    assert fans["quantity"] == {"1": 1.0} and "random" not in fans
    left, slope = _seats_left(world), -fans["utility"]["price"] / world["price_unit"]
    (quality,) = _utilities(world, fans, game, np.zeros(len(left)))[0]
    value = np.zeros(left.shape[1:])
    for _ in range(fans["size"]):
        bid_prices = value - _after_selling(value, 1)
        attraction = ((left > 0) * np.exp(quality - slope * bid_prices - 1)).sum(axis=0)
        value = value + special.lambertw(attraction).real / slope
    return float(value.flat[-1])


def _value(world, product, later=0.0, prices=None):
    """Return what a product's customers pay, plus the `later` value of the seats left over."""
    prices = _prices(world, product) if prices is None else prices
    value = later + np.zeros(_seats_left(world).shape[1:])
    for segment in reversed(world["segments"]):
        is_season = segment["channel"] == "season"
        if is_season != (product == "season") or product not in segment.get("games", [product]):
            continue
        chances = {
            int(party): share * _chances(world, segment, product, prices, int(party))
            for party, share in segment["quantity"].items()
        }
        for _ in range(segment["size"]):
            value = value + sum(
                (chance * (party * _by_seat(prices) + _after_selling(value, party) - value)).sum(0)
                for party, chance in chances.items()
            )
    return value


def _chances(world, segment, product, prices, party):
    """Return the chance that a party takes each seat category, in each state."""
    points = [seats["price_point"] for seats in world["seat_categories"]]
    allowed = _by_seat(np.isin(points, segment.get("price_points", points)))
    utilities, weights = _utilities(world, segment, product, prices)
    attraction = np.exp(utilities) * (allowed & (_seats_left(world) >= party))
    may_walk_away = product != "season" or "season" in segment["utility"]
    total = attraction.sum(axis=1, keepdims=True) + may_walk_away
    return np.tensordot(weights, attraction / np.where(total > 0, total, 1), axes=1)


def _utilities(world, segment, product, prices):
    """Return utilities by taste, seat category and state, and the weight of each taste."""
    stated, seats, left = segment["utility"], world["seat_categories"], _seats_left(world)
    features = {
        "price": np.asarray(prices) / world["price_unit"],
        "distance": np.array([each.get("distance", 0) for each in seats]),
    }
    constant = (
        stated.get("season", 0) if product == "season" else stated.get("game", {}).get(product, 0)
    )
    direction = np.array([stated.get("direction", {}).get(each["direction"], 0) for each in seats])
    mean = constant + direction + sum(stated.get(name, 0) * features[name] for name in features)
    scarcity = np.zeros(left.shape)
    for threshold, effect in stated.get("seats_left", {}).items():
        scarcity += effect * (left < int(threshold))
    if "random" not in segment:
        return (_by_seat(mean) + scarcity)[None], np.ones(1)
    names, covariance = segment["random"]["names"], segment["random"]["covariance"]
    rule = np.column_stack(np.polynomial.hermite_e.hermegauss(NODES))
    grid = np.array(list(itertools.product(rule, repeat=len(names))))
    normals, weights = grid[..., 0], grid[..., 1].prod(axis=1)
    by_taste = mean + normals @ np.linalg.cholesky(covariance).T @ [features[n] for n in names]
    return np.array([_by_seat(each) + scarcity for each in by_taste]), weights / weights.sum()


def _prices(world, product):
    def price(listed):
        by_game = {g["name"]: listed[g.get("category", g["name"])] for g in world["games"]}
        return (
            listed.get("season", sum(by_game.values())) if product == "season" else by_game[product]
        )

    return np.array([price(world["prices"][s["price_point"]]) for s in world["seat_categories"]])


def _seats_left(world):
    return np.indices([seats["capacity"] + 1 for seats in world["seat_categories"]])


def _after_selling(value, party):
    """Return the value after a sale in each category. Where it wraps round, the chance is 0."""
    return np.array([np.roll(value, party, axis) for axis in range(value.ndim)])


def _by_seat(numbers):
    """Give a number for each seat category an axis of length 1 for each of the state's."""
    return np.reshape(numbers, (-1,) + (1,) * len(numbers))
