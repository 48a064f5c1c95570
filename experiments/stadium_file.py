"""The text of the bundled scenario, with the origin of every number beside it."""

from dataclasses import dataclass
from typing import Any

import tomli_w

from experiments import paper

_HEADER = """\
# The stadium of Arslan, Easley, Wang and Yılmaz, "Data-Driven Sports Ticket Pricing for Multiple
# Sales Channels with Heterogeneous Customers" (SSRN 3447206, July 2020). Every number is marked:
#   published   stated in the paper
#   calibrated  withheld there, and fitted by experiments/calibrate_stadium.py
#   assumed     neither stated nor fitted
format = 1
name = "College football"
note = "The paper behind this stadium withholds its capacity, priority order, party sizes and the \
effects of game, direction and quantity. These were calibrated to its published totals, so the \
results illustrate the method and are not the team's own."
price_unit = 100  # assumed: price coefficients are per $100

price_order = [  # published (section 6.2): within a zone, then within a bowl
    ["Preferred", "Lower Prime"],
    ["Lower Prime", "Upper Prime"],
    ["Lower Side", "Upper Side"],
    ["Lower Corner", "Upper Corner"],
    ["Lower End", "Upper End"],
    ["Lower Prime", "Lower Side", "Lower Corner", "Lower End"],
    ["Upper Prime", "Upper Side", "Upper Corner", "Upper End"],
]
"""

_SIDES = {"End": ["North", "South"], "Corner": ["Northeast", "Southeast", "Southwest", "Northwest"]}


@dataclass(frozen=True)
class Withheld:
    """What the paper does not give, by segment."""

    seats: float
    windows: dict[str, list[int]]
    parties: dict[str, dict[int, float]]
    effects: dict[str, dict[str, dict[str, float]]]


def stadium_toml(withheld: Withheld) -> str:
    games = [f'    {{ name = "{game}", category = "{game[0]}" }},' for game in paper.GAMES]
    prices = [
        f'"{point}" = {{ A = {a:.2f}, B = {b:.2f}, C = {c:.2f} }}'
        for point, (_, a, b, c) in paper.PRICE_POINTS.items()
    ]
    lines = [
        _HEADER,
        "games = [  # published (section 2.2)",
        *games,
        "]\n",
        *_seat_categories(withheld.seats),
        "[prices]  # published (Table 1); a season ticket costs the sum over the games",
        *prices,
        *_prices_seen(),
        *(line for segment in paper.TABLE_3.index for line in _segment(segment, withheld)),
    ]
    return "\n".join(lines) + "\n"


def _seat_categories(seats: float) -> list[str]:
    rows = []
    for point, (percent, *_) in paper.PRICE_POINTS.items():
        sides = _SIDES.get(point.split()[-1], ["West", "East"])
        if point == "Lower Corner":
            sides = sides[:3]
        for side in sides:
            entry = {
                "name": f"{point} {side}",
                "price_point": point,
                "capacity": round(seats * percent / 100 / len(sides)),
                "distance": {"Preferred": 0, "Lower": 1, "Upper": 2}[point.split()[0]],
                "direction": side[:5],
            }
            rows.append(f"    {_inline(entry)},")
    return [
        "# capacity:  a calibrated total, in Table 1's published shares; equal within a price "
        "point (assumed)",
        "# distance:  published (Table 4)",
        "# direction: corners count as North or South, and students have the lower "
        "northwest (assumed)",
        "seat_categories = [",
        *rows,
        "]\n",
    ]


def _segment(name: str, withheld: Withheld) -> list[str]:
    single_game = name in paper.COVARIANCE

    def marked(values: dict[str, Any], mark: str) -> list[str]:
        return [f"{key} = {_inline(value)}  # {mark}" for key, value in values.items()]

    lines = [
        f'\n[[segments]]  # Segment {list(paper.TABLE_3.index).index(name) + 1}\nname = "{name}"',
        f'channel = "{"presale" if single_game else "season"}"',
        *marked({"size": int(paper.TABLE_3.loc[name, "size"])}, "published (Table 3)"),
        *marked(paper.RESTRICTIONS.get(name, {}), "published (Table 2, Figures 4 and 7)"),
        *marked(
            {"window": withheld.windows[name]} if single_game else {},
            "order calibrated, days assumed",
        ),
        *marked({"quantity": withheld.parties[name]}, "calibrated"),
        "\n[segments.utility]",
        *marked(
            paper.UTILITY[name],
            f"published ({'Tables 6 and 7' if single_game else 'Table 5, Figure 4'})",
        ),
        *marked(withheld.effects[name], "calibrated"),
    ]
    if single_game:
        lines += ['\n[segments.random]\nnames = ["price", "distance"]']
        lines += marked({"covariance": paper.COVARIANCE[name]}, "published (Table 6)")
    return lines + _estimates(name)


def _estimates(name: str) -> list[str]:
    errors = paper.STANDARD_ERRORS[name]
    return [
        "\n[segments.estimates]  # their correlations are withheld, and assumed to be 0",
        f"names = {_inline(list(errors))}",
        f"standard_errors = {_inline(list(errors.values()))}  # published (Tables 5 to 7)",
    ]


def _prices_seen() -> list[str]:
    seen = {
        point: {"game": [c, a], "season": [round(2 * (a + b + c), 2)] * 2}
        for point, (_, a, b, c) in paper.PRICE_POINTS.items()
    }
    return [
        "\n[prices_seen]  # published (Table 1)",
        *(f'"{p}" = {_inline(seen[p])}' for p in seen),
    ]


def _inline(value: Any) -> str:
    """TOML on one line, which `tomli_w` does not write for tables and lists."""
    if isinstance(value, dict):
        keys = [f'"{key}"' if " " in str(key) else key for key in value]
        return (
            "{ "
            + ", ".join(f"{k} = {_inline(v)}" for k, v in zip(keys, value.values(), strict=True))
            + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
