"""Small results of every kind, whose games have names that could be taken for code."""

import base64
import datetime
import html
import re
import tomllib
from dataclasses import replace
from xml.etree import ElementTree

import simstadium as ss
from tests.worlds import DATA

NAMES = ["<b>x</b>", "=1+1", "$a$ & $b"]
KINDS = ["study", "frontier", "stress", "sweep", "forecast", "rehearsal", "zoning"]
TEAMS = ["Portland Trail Blazers", "Ajax", "Miami Heat"]
POINTS = ["Courtside Club", "Lower Centre", "Upper Side", "Family Stand"]
PLAN = {
    "sale": {"box_office": {"sessions": 50, "browse_minutes": 1}},
    "limits": {"at_most": {"wait_95": 10}},
    "cases": [{"name": NAMES[1], "sale": {"box_office": {"sessions": 1, "browse_minutes": 600}}}],
}
SWEEP = {
    "policies": ["current", {"name": NAMES[1], "constraints": {"max_change": 0.1}}],
    "mode": "simulate",
    "runs": 3,
    "vary": {
        "segments.Donors.utility.price": {"times": [0.8, 1.2]},
        f"segments.Donors.utility.game.{NAMES[2]}": [0.0, 2.0],
    },
}


def scenario():
    text = (DATA / "tiny.toml").read_text().replace('"Tiny"', f'"{NAMES[0]}"')
    for old, new in zip(("Derby", "Midweek"), NAMES, strict=False):
        text = re.sub(f'"?{old}"?', f'"{new}"', text)
    content = tomllib.loads(text)
    content["games"].append({"name": NAMES[2], "category": "B"})
    content["prices"]["Upper"].pop("season")
    content["segments"][1]["utility"]["game"][NAMES[2]] = 1.0
    return content


def study_of(count, categories=(), points=POINTS, currency="USD"):
    """Study made-up changes, which differ for every game or for every category."""
    start, kinds = datetime.date(2026, 10, 1), len(categories) or count
    games = [
        {"name": f"G{n}", "opponent": TEAMS[n % 3], "date": start + datetime.timedelta(2 * n)}
        | ({"category": categories[n % kinds]} if categories else {})
        for n in range(count)
    ]
    priced = [game.get("category", game["name"]) for game in games]
    fans = {"name": "Fans", "channel": "public", "size": 20, "quantity": {1: 1.0}}
    club = {
        **{"currency": currency, "sale_opens": "2026-09-01", "games": games},
        "seat_categories": [{"name": p, "price_point": p, "capacity": 10} for p in points],
        "prices": {point: dict.fromkeys(priced, 100) for point in points},
        "segments": [fans | {"utility": {"price": -0.01}}],
    }

    def new(scenario):
        today = ss.load_prices(scenario).query("game != 'season'")
        return today.assign(price=[80.0 + int(game[1:]) % kinds for game in today["game"]])

    found = ss.study(club, [new], runs=2)
    return replace(found.tables, recommended="new")


def words(page):
    """What a reader sees, outside the figures."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def lead(page):
    return words(re.search(r'<p class="lead.*?</p>', page, re.DOTALL)[0])


def svg_texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def figure_texts(page):
    figures = map(base64.b64decode, re.findall(r'base64,([^"]+)', page))
    return [text for svg in figures for text in svg_texts(svg)]
