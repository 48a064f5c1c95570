"""The model in plain Python, from the scenario's dict, sharing no code with the package."""

import datetime
import itertools
import math


def capacity(seats, game):
    return seats["capacity"][game] if isinstance(seats["capacity"], dict) else seats["capacity"]


def opening_stock(world):
    seats = world["seat_categories"]
    return {(g["name"], s["name"]): capacity(s, g["name"]) for g in world["games"] for s in seats}


def plans_of(world):
    plans = {plan["name"]: plan["games"] for plan in world.get("plans", [])}
    return plans | {"season": [game["name"] for game in world["games"]]}


def price(world, seats, product, party=None):
    """The list price, or the mean price of a `party`'s tickets, which it gives by price type."""
    listed = world["prices"][seats["price_point"]]
    priced_as = {g["name"]: g.get("category", g["name"]) for g in world["games"]}
    name = priced_as.get(product, product)
    full = listed.get(name, sum(listed[priced_as[g]] for g in games_covered(world, product)))
    if not party:
        return full
    types, bill = {each["name"]: each for each in world.get("price_types", [])}, 0
    for kind, tickets in party.items():
        terms = types.get(kind, {})
        own = terms.get("prices", {}).get(seats["price_point"], {})
        bill += tickets * own.get(name, full * (1 - terms.get("discount", 0)))
    return bill / sum(party.values())


def felt(world, amount, product):
    curve = world.get("price_curve", {}).get("season" if product in plans_of(world) else "game")
    if curve is None:
        return amount
    ratio, power = amount / curve["at"], curve["power"]
    return curve["at"] * (
        1 + ((ratio**power - 1) / power if power else math.log(ratio))
    ) + curve.get("offset", 0)


def felt_price(world, seats, product, party=None):
    """A plan is felt as a full season at its price a game, and by what it saves on its games."""
    if product not in plans_of(world):
        return felt(world, price(world, seats, product, party), product)
    games = games_covered(world, product)
    own, singly = (
        felt(world, amount * len(world["games"]) / len(games), product)
        for amount in (
            price(world, seats, product, party),
            sum(price(world, seats, game, party) for game in games),
        )
    )
    return own + world.get("price_curve", {}).get("saving", 0) * (own - singly)


def is_played(world, product, day):
    for game in world["games"]:
        if game["name"] == product and "date" in game:
            played, opens = map(datetime.date.fromisoformat, (game["date"], world["sale_opens"]))
            return day >= (played - opens).days + 1
    return False


def products_of(world, segment):
    games = [game["name"] for game in world["games"]]
    return (
        [plan for plan in plans_of(world) if plan in segment.get("plans", [plan])]
        if segment["channel"] == "season"
        else [g for g in games if g in segment.get("games", games)]
    )


def games_covered(world, product):
    return plans_of(world).get(product, [product])


def tickets_asked(world, segment, party, product):
    limit = segment.get("ticket_limit", math.inf)
    limit = limit.get(product, math.inf) if isinstance(limit, dict) else limit
    of_game = [g.get("ticket_limit", math.inf) for g in world["games"] if g["name"] == product]
    return min(int(party), limit, *of_game)


def utility(world, segment, seats, product, tickets, left, departures, party=None):
    stated = segment["utility"]
    values = {
        "price": felt_price(world, seats, product, party) / world.get("price_unit", 1),
        "season" if product in plans_of(world) else "keenness": 1,
        f"plan.{product}": 1,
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
    return nested_logit(segment, options)


def nested_logit(segment, options):
    """Choose whether to buy, by the options' inclusive value, and then among the options."""
    if not options:
        return {}
    nest, best = segment.get("nest", 1), max(options.values())
    weights = {name: math.exp((u - best) / nest) for name, u in options.items()}
    shares = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    if segment["channel"] == "season" and "season" not in segment["utility"]:
        return shares
    inclusive = best + nest * math.log(sum(weights.values()))
    buys = (1 + math.tanh(inclusive / 2)) / 2
    return {None: 1 - buys} | {name: buys * share for name, share in shares.items()}


def sale(world, customers):
    """Serve customers in turn, and list each decision.

    A customer has a `number`, a `segment`, a `party` of tickets by price type, `departures` from
    the mean tastes, a `day` and a choice draw for each game in `draws`. They may have the category
    that they `held`, the one `game` that they come for, or the holder for whom they come
    `if_lapsed`. A decision is (number, product, event, seat category, tickets, mean price).
    """
    stock, lapsed, decisions = opening_stock(world), set(), []
    by_name = {seats["name"]: seats for seats in world["seat_categories"]}
    games, unheld = [game["name"] for game in world["games"]], dict(stock)

    def cells(product, name):
        return {(game, name) for game in games_covered(world, product)}

    def own_cells(customer):
        plan, held = customer["segment"].get("held_plan", "season"), customer.get("held")
        return cells(plan, held) if held else set()

    def asked(customer, product):
        return tickets_asked(world, customer["segment"], sum(customer["party"].values()), product)

    for customer in customers:
        for cell in own_cells(customer):
            unheld[cell] -= asked(customer, "season")
    for customer in customers:
        segment, party, held = customer["segment"], customer["party"], customer.get("held")
        if "if_lapsed" in customer and customer["if_lapsed"] not in lapsed:
            continue
        products = [customer["game"]] if "game" in customer else products_of(world, segment)
        own_plan = segment.get("held_plan", "season")
        for rivals in [products] if segment["channel"] == "season" else [[p] for p in products]:
            if is_played(world, rivals[0], customer["day"]):
                continue
            tickets, options = asked(customer, rivals[0]), {}
            for product, (name, seats) in itertools.product(rivals, by_name.items()):
                left = min(stock[cell] for cell in cells(product, name))
                added = cells(product, name) - own_cells(customer) if held else ()
                points = segment.get("price_points", [seats["price_point"]])
                room = min([left, *(unheld[cell] for cell in added)])
                if room < tickets or seats["price_point"] not in points:
                    continue
                pull = segment["utility"].get("held" if product == own_plan else "same_seats", 0)
                options[product, name] = pull * (name == held) + utility(
                    world, segment, seats, product, tickets, left, customer["departures"], party
                )
            chances = nested_logit(segment, options)
            draw = customer["draws"][games.index(rivals[0]) if rivals[0] in games else 0]
            running = zip(chances, itertools.accumulate(chances.values()), strict=True)
            choice = next((option for option, total in running if draw < total), None)
            number = customer.get("if_lapsed", customer["number"])
            if choice is None:
                lapsed |= {number} if held and chances else set()
                event = "declined" if chances else "turned_away"
                decisions.append((number, own_plan if held else rivals[-1], event, "", 0, 0))
                continue
            for cell in cells(*choice):
                stock[cell] -= tickets
                unheld[cell] -= tickets * (cell not in own_cells(customer))
            paid = price(world, by_name[choice[1]], choice[0], party)
            decisions.append((number, choice[0], "bought", choice[1], tickets, paid))
    return decisions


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
