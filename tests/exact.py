"""Exact expected revenue of a small scenario, by dynamic programming over the seats left.

This is equation 11 of Arslan, Easley, Wang and Yılmaz (2020). It reads a scenario's dict and shares
no code with the package. A value is an array with an axis for each seat category, indexed by the
seats left in it, and each step backwards adds one customer.

It takes what tiny.toml and three-stands.toml need: one capacity for all games, and segments that
come one after another, in the order listed. Customers are independent, so after the season tickets
each game can be solved on its own, although a customer's tastes tie their games together.

`sales` takes what catalog.toml needs: plans, holders, price types, nests and visits, with fixed
tastes. Its state is the seats left at every game, so it recurses through the states that can occur.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy import optimize, special, stats

NODES = 24  # Of Gauss-Hermite quadrature, for each random taste.


def revenue(world):
    """Return the expected revenue of season tickets and single games together."""
    if any(segment["channel"] == "visit" for segment in world["segments"]):
        return float(sales(world)[1].sum())
    games = sum(_value(world, game["name"]) for game in world["games"])
    return float(_value(world, "season", later=games).flat[-1])


def season_revenue(world):
    if any(segment["channel"] == "visit" for segment in world["segments"]):
        return float(sales(world)[1, :, len(world["games"]) :].sum())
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


def sales(world):
    """Return the expected tickets and revenue, each by price type and product.

    The list price is the first type. The games come first, then the plans, and the season last.
    """
    house = _House(world)
    planners = [n for n, each in enumerate(world["segments"]) if each["channel"] == "season"]
    holders, newcomers = [], []
    for number in planners:
        segment = world["segments"][number]
        if "holders" not in segment:
            newcomers += [number] * segment["size"]
            continue
        for name, seats in segment["holders"].items():
            count = segment["size"] * seats / sum(segment["holders"].values())
            assert count == int(count) and "lapsed" not in segment
            holders += [(number, house.categories.index(name))] * int(count)

    @cache
    def renewing(waiting, left, unheld):
        """Any of the holders who are waiting is as likely as another to come next."""
        if not waiting:
            return joining(tuple(newcomers), left)
        value = 0.0
        for turn, (number, held, kind) in enumerate(waiting):
            segment, rest = world["segments"][number], waiting[:turn] + waiting[turn + 1 :]
            party = _parties(world, segment)[kind][0]
            size, own = sum(party.values()), house.cells(segment.get("held_plan", "season"), held)
            added = {
                o: house.cells(*o) - own for o in house.options(segment, house.plans, left, size)
            }
            options = [o for o in added if all(unheld[cell] >= size for cell in added[o])]
            chances = house.chances(segment, party, options, held)
            value += (1 - sum(chances.values())) * renewing(rest, left, unheld)
            for option, chance in chances.items():
                after = _less(left, house.cells(*option), size), _less(unheld, added[option], size)
                value += chance * (house.sale(party, *option) + renewing(rest, *after))
        return value / len(waiting)

    @cache
    def joining(waiting, left):
        if not waiting:
            return sum(visiting(game, house.only(game, left)) for game in house.games)
        value = 0.0
        for turn, number in enumerate(waiting):
            rest = waiting[:turn] + waiting[turn + 1 :]
            value += one_more(number, house.plans, left, lambda after, r=rest: joining(r, after))
        return value / len(waiting)

    def one_more(number, products, left, later):
        segment, value = world["segments"][number], 0.0
        for party, share in _parties(world, segment):
            size = sum(party.values())
            chances = house.chances(segment, party, house.options(segment, products, left, size))
            value += share * (1 - sum(chances.values())) * later(left)
            for option, chance in chances.items():
                after = _less(left, house.cells(*option), size)
                value += share * chance * (house.sale(party, *option) + later(after))
        return value

    # With one segment of visits, only their number matters, and not when they come.
    (fans,) = set(range(len(world["segments"]))) - set(planners)
    mean = world["segments"][fans]["size"]
    counts = stats.poisson.pmf(np.arange(stats.poisson.isf(1e-12, mean) + 1), mean)

    @cache
    def visiting(game, left):
        return sum(chance * so_many(count, game, left) for count, chance in enumerate(counts))

    @cache
    def so_many(count, game, left):
        if not count:
            return house.sale({}, game, 0)
        return one_more(fans, [game], left, lambda after: so_many(count - 1, game, after))

    total = 0.0
    kinds = [enumerate(_parties(world, world["segments"][number])) for number, _ in holders]
    for drawn in itertools.product(*kinds):
        unheld, waiting = house.seats, []
        for (number, held), (kind, (party, _)) in zip(holders, drawn, strict=True):
            own = house.cells(world["segments"][number].get("held_plan", "season"), held)
            unheld = _less(unheld, own, sum(party.values()))
            waiting.append((number, held, kind))
        chance = math.prod(share for _, (_, share) in drawn)
        total += chance * renewing(tuple(sorted(waiting)), house.seats, unheld)
    return total


class _House:
    """A world's products and prices. A *cell* is one seat category at one game."""

    def __init__(self, world):
        self.world, self.games = world, [game["name"] for game in world["games"]]
        self.plans = {plan["name"]: plan["games"] for plan in world.get("plans", [])}
        self.plans["season"] = self.games
        self.categories = [each["name"] for each in world["seat_categories"]]
        self.terms = {world.get("list_price_type", "List"): {}}
        self.terms |= {each["name"]: each for each in world.get("price_types", [])}
        stated = [each["capacity"] for each in world["seat_categories"]]
        self.seats = tuple(c[g] if isinstance(c, dict) else c for g in self.games for c in stated)

    def cells(self, product, category):
        games = self.plans.get(product, [product])
        return {self.games.index(game) * len(self.categories) + category for game in games}

    def only(self, game, left):
        """Forget the other games' seats, so that more states are alike."""
        own = self.games.index(game)
        return tuple(n * (cell // len(self.categories) == own) for cell, n in enumerate(left))

    def options(self, segment, products, left, size):
        allowed = segment.get("plans") or segment.get("games") or products
        return [
            (product, category)
            for product, category in itertools.product(products, range(len(self.categories)))
            if product in allowed and all(left[c] >= size for c in self.cells(product, category))
        ]

    def price(self, kind, product, category):
        point = self.world["seat_categories"][category]["price_point"]
        names = {game["name"]: game.get("category", game["name"]) for game in self.world["games"]}
        listed, name = self.world["prices"][point], names.get(product, product)
        full = listed[name] if name in listed else sum(listed[names[g]] for g in self.plans[name])
        terms = self.terms[kind]
        return (
            terms.get("prices", {}).get(point, {}).get(name, full * (1 - terms.get("discount", 0)))
        )

    def sale(self, party, product, category):
        amounts = np.zeros((2, len(self.terms), len(self.games) + len(self.plans)))
        for kind, count in party.items():
            place = list(self.terms).index(kind), [*self.games, *self.plans].index(product)
            amounts[:, *place] = count, count * self.price(kind, product, category)
        return amounts

    def felt(self, party, product, category):
        response = math.prod(self.terms[kind].get("response", 1) for kind in party if party[kind])
        listed = self._felt({next(iter(self.terms)): 1}, product, category)
        return listed + response * (self._felt(party, product, category) - listed)

    def _felt(self, party, product, category):
        def mean_price(product):
            bill = sum(n * self.price(kind, product, category) for kind, n in party.items())
            return bill / sum(party.values())

        curves = self.world.get("price_curve", {})
        curve = curves.get("season" if product in self.plans else "game", {"power": 1, "at": 1})

        def bent(price):
            return curve["at"] * (1 + special.boxcox(price / curve["at"], curve["power"]))

        if product not in self.plans:
            return bent(mean_price(product))
        stretch = len(self.games) / len(self.plans[product])
        whole = bent(stretch * mean_price(product))
        singly = bent(stretch * sum(map(mean_price, self.plans[product])))
        return whole + curves.get("saving", 0) * (whole - singly)

    def chances(self, segment, party, options, held=None):
        """Return the chance of each option: that of buying, times its share of the nest."""
        stated, nest, weights = segment["utility"], segment.get("nest", 1), {}
        for product, category in options:
            value = stated["price"] * self.felt(party, product, category) / self.world["price_unit"]
            value += stated.get("seat_category", {}).get(self.categories[category], 0)
            constant, named = ("season", "plan") if product in self.plans else ("keenness", "game")
            value += stated.get(constant, 0) + stated.get(named, {}).get(product, 0)
            if category == held:
                is_own = product == segment.get("held_plan", "season")
                value += stated.get("held" if is_own else "same_seats", 0)
            weights[product, category] = math.exp(value / nest)
        if not weights:
            return {}
        total = sum(weights.values())
        may_leave = segment["channel"] != "season" or "season" in stated
        buys = special.expit(nest * math.log(total)) if may_leave else 1
        return {option: buys * weight / total for option, weight in weights.items()}


def _parties(world, segment):
    """Return each kind of party's tickets by price type, with its share."""
    full = world.get("list_price_type", "List")
    plain = [({full: int(size)}, share) for size, share in segment.get("quantity", {}).items()]
    return plain + [(party["tickets"], party["share"]) for party in segment.get("parties", [])]


def _less(left, cells, size):
    return tuple(seats - size * (cell in cells) for cell, seats in enumerate(left))
