"""Published figures from Arslan, Easley, Wang and Yılmaz, "Data-Driven Sports Ticket Pricing for
Multiple Sales Channels with Heterogeneous Customers" (SSRN 3447206, July 2020)."""

import pandas as pd

GAMES = ["A1", "A2", "B1", "B2", "C1", "C2"]

# Table 1: percent of the stadium, then the prices of A, B and C games.
PRICE_POINTS = {
    "Preferred": (3.37, 250.00, 208.33, 166.67),
    "Lower Prime": (8.27, 208.33, 133.33, 120.83),
    "Upper Prime": (4.89, 187.50, 125.00, 104.17),
    "Lower Side": (11.66, 170.83, 112.50, 91.67),
    "Upper Side": (9.35, 154.17, 100.00, 79.17),
    "Lower Corner": (19.00, 141.67, 91.67, 75.00),
    "Upper Corner": (10.16, 133.33, 79.17, 62.50),
    "Lower End": (17.07, 108.33, 70.83, 58.33),
    "Upper End": (16.25, 79.17, 54.17, 37.50),
}

TABLE_3 = pd.DataFrame(
    [
        ("Big donors", 343, None, 1146.8, 180.1, 4.45, 1.73, 8),
        ("Public", 3878, None, 601.1, 165.3, 2.60, 1.22, 8),
        ("Employees", 2149, None, 442.2, 41.8, 1.99, 0.10, 2),
        ("Donors", 6977, 2.62, 119.2, 38.6, 3.75, 1.86, 12),
        ("Alumni", 9681, 1.96, 95.6, 32.3, 2.66, 1.02, 8),
        ("Parents", 1456, 1.28, 76.3, 20.8, 3.31, 0.92, 4),
    ],
    columns=["segment", "size", "games", "price", "price_sd", "quantity", "quantity_sd", "most"],
).set_index("segment")

# Table 2, and the notes to Figures 4 and 7.
RESTRICTIONS = {
    "Big donors": {"price_points": ["Preferred", "Lower Prime"]},
    "Employees": {"price_points": ["Lower End", "Upper End"], "ticket_limit": 2},
    "Parents": {"games": ["B2", "C1", "C2"], "price_points": list(PRICE_POINTS)[1:]},
}

# Tables 5 to 7, and the note to Figure 4.
UTILITY = {
    "Big donors": {"price": 0.2077},
    "Public": {"price": -0.6645, "distance": -1.2552},
    "Employees": {"price": 1.4086, "direction": {"North": 0.3087}},
    "Donors": {
        "price": -1.2810,
        "distance": -0.4546,
        "seats_left": {400: -2.6683, 200: -2.4276, 100: -2.4608},
    },
    "Alumni": {
        "price": -2.5510,
        "distance": -0.3003,
        "seats_left": {400: -1.7431, 200: -2.5102, 100: -1.5814},
    },
    "Parents": {
        "price": -4.1024,
        "distance": -1.0605,
        "seats_left": {400: 0.4853, 200: -0.8995, 100: -0.5606},
    },
}
COVARIANCE = {
    "Donors": [[2.5407, 2.0845], [2.0845, 1.8380]],
    "Alumni": [[2.0558, 1.6950], [1.6950, 1.4191]],
    "Parents": [[8.4892, 4.7301], [4.7301, 2.6356]],
}
_SINGLE_GAME_TERMS = ["price", "distance", "var.price", "var.distance", "cov.price.distance"]
_SINGLE_GAME_TERMS += ["seats_left.400", "seats_left.200", "seats_left.100"]
STANDARD_ERRORS = {
    "Big donors": {"price": 0.0663},
    "Public": {"price": 0.0464, "distance": 0.1131},
    "Employees": {"price": 0.5301},
} | {
    name: dict(zip(_SINGLE_GAME_TERMS, errors, strict=True))
    for name, errors in {
        "Donors": [0.0641, 0.0514, 0.1155, 0.0753, 0.0901, 0.0869, 0.0571, 0.0360],
        "Alumni": [0.0790, 0.0649, 0.0933, 0.0558, 0.0703, 0.0801, 0.0519, 0.0318],
        "Parents": [0.5206, 0.3470, 1.7361, 0.5470, 0.9626, 0.3693, 0.2011, 0.1080],
    }.items()
}

# Table 12.
TIERED_GAIN, FIGURE_5_GAIN, FIGURE_6_GAIN = -0.0470, 0.0762, 0.1148

# Each game's category, and the percent change of each price point in each category.
_OPTIMA = {
    5: (
        [0, 0, 1, 1, 2, 2],
        [
            [-2.5, 3.9, 2.5, 14.3, 24.5, -4.4, 1.5, 12.9, 18.1],
            [7.6, 26.1, 31.4, 9.0, 1.9, -6.1, 8.3, 1.3, -3.3],
            [31.8, 2.5, -2.4, 2.8, -8.0, -9.4, 8.3, 14.9, 12.1],
        ],
    ),
    6: (
        [0, 1, 1, 2, 2, 2],
        [
            [-4.9, 1.3, 4.6, 23.5, 27.2, 48.2, 46.1, 32.2, 53.3],
            [11.9, 37.5, 40.7, 28.7, 44.2, 4.8, 14.5, 27.1, 11.2],
            [34.2, 21.3, 17.9, 16.9, 2.4, -6.8, 8.1, 13.8, 18.9],
        ],
    ),
}


def figure_prices(figure: int) -> pd.DataFrame:
    """The paper's optimal prices: Table 1 times the percentages in Figure 5 or Figure 6."""
    categories, changes = _OPTIMA[figure]
    rows = [
        (point, game, round(prices[category] * (1 + changes[category][number] / 100), 2))
        for number, (point, (_, *prices)) in enumerate(PRICE_POINTS.items())
        for game, category in zip(GAMES, categories, strict=True)
    ]
    return pd.DataFrame(rows, columns=["price_point", "game", "price"])
