"""The model in plain Python, from the scenario's dict, sharing no code with the package."""

import datetime
import math


def capacity(seats, game):
    return seats["capacity"][game] if isinstance(seats["capacity"], dict) else seats["capacity"]


def opening_stock(world):
    seats = world["seat_categories"]
    return {(g["name"], s["name"]): capacity(s, g["name"]) for g in world["games"] for s in seats}


def price(world, seats, product):
    listed = world["prices"][seats["price_point"]]
    by_game = {g["name"]: listed[g.get("category", g["name"])] for g in world["games"]}
    return listed.get("season", sum(by_game.values())) if product == "season" else by_game[product]


def felt(world, amount, product):
    curve = world.get("price_curve", {}).get("season" if product == "season" else "game")
    if curve is None:
        return amount
    ratio, power = amount / curve["at"], curve["power"]
    return (
        curve["at"] * (1 + ((ratio**power - 1) / power if power else math.log(ratio)))
        + curve["offset"]
    )


def is_played(world, product, day):
    for game in world["games"]:
        if game["name"] == product and "date" in game:
            played, opens = map(datetime.date.fromisoformat, (game["date"], world["sale_opens"]))
            return day >= (played - opens).days + 1
    return False


def products_of(world, segment):
    games = [game["name"] for game in world["games"]]
    return (
        ["season"]
        if segment["channel"] == "season"
        else [g for g in games if g in segment.get("games", games)]
    )


def games_covered(world, product):
    return [game["name"] for game in world["games"]] if product == "season" else [product]


def tickets_asked(world, segment, party, product):
    limit = segment.get("ticket_limit", math.inf)
    limit = limit.get(product, math.inf) if isinstance(limit, dict) else limit
    of_game = [g.get("ticket_limit", math.inf) for g in world["games"] if g["name"] == product]
    return min(int(party), limit, *of_game)


def utility(world, segment, seats, product, tickets, left, departures):
    stated = segment["utility"]
    values = {
        "price": felt(world, price(world, seats, product), product) / world.get("price_unit", 1),
        "season" if product == "season" else "keenness": 1,
        f"seat_category.{seats['name']}": 1,
        "distance": seats.get("distance", 0),
        f"direction.{seats.get('direction')}": 1,
        f"game.{product}": 1,
        f"quantity.{seats['price_point']}": tickets,
    }
    for kind, value in (("seats_left", 1), ("quantity_seats_left", tickets)):
        values |= {f"{kind}.{n}": value for n in stated.get(kind, {}) if left < int(n)}
    means = {}
    for kind, given in stated.items():
        means |= (
            {f"{kind}.{k}": v for k, v in given.items()}
            if isinstance(given, dict)
            else {kind: given}
        )
    return sum((means.get(t, 0) + departures.get(t, 0)) * value for t, value in values.items())


def selling_step(world, seats, product):
    asked = [
        tickets_asked(world, segment, party, own)
        for segment in world["segments"]
        if seats["price_point"] in segment.get("price_points", [seats["price_point"]])
        for own in {product, "season"}.intersection(products_of(world, segment))
        for party in segment["quantity"]
    ]
    return math.gcd(*asked) or 1


def probabilities(world, segment, product, tickets, stock, departures, fractional=False, held=None):
    """By seat category with room, after None for not buying. Empty if nothing has room."""
    options = {}
    for seats in world["seat_categories"]:
        covered = games_covered(world, product)
        left = min(stock[game, seats["name"]] for game in covered)
        fits = left >= tickets
        if fractional:  # The evaluator's rules for fractional stock, as in docs/method/model.md.
            seats_in_all = min(capacity(seats, game) for game in covered)
            step = selling_step(world, seats, product)
            fits = left > seats_in_all % step + (tickets - step) / 2 and seats_in_all >= tickets
            left += 0.5
        if fits and seats["price_point"] in segment.get("price_points", [seats["price_point"]]):
            options[seats["name"]] = utility(
                world, segment, seats, product, tickets, left, departures
            )
    if held in options:
        options[held] += segment["utility"]["held"]
    if not options:
        return {}
    if product != "season" or "season" in segment["utility"]:
        options = {None: 0.0, **options}
    weights = {name: math.exp(u - max(options.values())) for name, u in options.items()}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def appendix_c(world, arrivals):
    """Expected revenue without random tastes. `arrivals` are (segment, customers), in order."""
    stock, revenue = opening_stock(world), 0.0
    by_name = {seats["name"]: seats for seats in world["seat_categories"]}
    for segment, customers in arrivals:
        for product in products_of(world, segment):
            for party, share in segment["quantity"].items():
                tickets = tickets_asked(world, segment, party, product)
                chances = probabilities(
                    world, segment, product, tickets, stock, {}, fractional=True
                )
                for name in filter(None, chances):
                    sold = customers * share * tickets * chances[name]
                    revenue += sold * price(world, by_name[name], product)
                    for game in games_covered(world, product):
                        stock[game, name] -= sold
    return revenue
