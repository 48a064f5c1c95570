// The stadium, with the layout and the colours of the reports' map.

import { $, amount, change, facts, html, percent, ratio, same, setText, share, signed, sum, svg } from "./common.js";
import { GAMES, planFollows, planShare, plansWith, price, productName, toCents, today } from "./draft.js";

// The bowl is drawn as an oval with a small field, which leaves the labels more room.
const [WIDTH, HEIGHT, HOLE] = [345, 250, 0.24];
const LEAST_RADIUS = Math.min(...facts.seats.map(({ inner }) => inner));
const MOST_NAMED = 24;
const ARE_NUMBERED = facts.seats.every(({ name }) => /^[0-9]{3}$/.test(name));
const EMPTY = "#e4e8ec";
const LEAST_PULL = 0.05; // A price is about right if 1% more moves its revenue by under 0.05%.

const largest = (values) => Math.max(0, ...values.map((value) => Math.abs(value ?? 0)));

// Each way to colour the map gives every seat category a value and a label, and says what they mean.
const MODES = {
  price({ games, draft }) {
    const values = facts.seats.map(({ point }) => sum(games.map((game) => draft.prices[game][point])) / games.length);
    const text = (value) => price(games.length > 1 && value >= 10 ? Math.round(value) : toCents(value));
    const caption = games.length > 1 ? "The mean price of a ticket." : "The price of a ticket.";
    return { values, labels: values.map(text), top: largest(values) || 1, ends: ["0", amount(largest(values))], caption };
  },
  change({ games, draft }) {
    const total = (prices, point) => sum(games.map((game) => prices[game][point]));
    const values = facts.seats.map(({ point }) => change(total(draft.prices, point), total(today.prices, point)));
    const top = Math.max(largest(values), 0.4);
    const labels = values.map((value) => percent(value, 0));
    return { values, labels, top, isSigned: true, ends: [percent(-top, 0), percent(top, 0)], caption: "The change from today's price." };
  },
  fill({ games, figures }) {
    const sold = (seats) => sum(games.map((game) => sum([game, ...plansWith(game)].map((product) => figures.tickets[product][seats]))));
    const values = facts.seats.map((_, seats) => ratio(sold(seats), sum(games.map((game) => facts.capacity[game][seats]))));
    return { values, labels: values.map(share), top: 1, ends: ["0%", "100%"], caption: `The seats sold, with ${facts.plans.length > 1 ? "plans" : "season tickets"}.` };
  },
  gradient({ games, draft, figures }) {
    const values = facts.seats.map(({ point }, seats) => {
      const part = (plan) => (planFollows(draft, plan, point) ? planShare(plan, point) : 0);
      const withPlans = (table, game) => table[game][seats] + sum(plansWith(game).map((plan) => part(plan) * table[plan][seats]));
      const total = (table) => sum(games.map((game) => withPlans(table, game) * draft.prices[game][point]));
      return [total(figures.gradient) / 100, ratio(total(figures.gradient), total(figures.tickets))];
    });
    const arrow = (pull) => (Math.abs(pull ?? 0) < LEAST_PULL ? "" : pull > 0 ? "▲" : "▼");
    const short = (gain) => (Math.abs(gain) < 1000 ? signed(gain) : `${signed(gain / 1000, Math.abs(gain) < 1e4 ? 1 : 0)}k`);
    return {
      values: values.map(([, pull]) => pull),
      labels: values.map(([gain, pull]) => (arrow(pull) ? arrow(pull) + short(gain).slice(1) : short(gain))),
      details: values.map(([gain]) => `1% more would change revenue by ${signed(gain)}`),
      top: 1,
      isSigned: true,
      ends: ["▼ Overpriced", "Underpriced ▲"],
      caption: "The revenue that 1% more would add (▲) or lose (▼).",
    };
  },
};

const spreadOut = (radius) => HOLE + ((1 - HOLE) * (radius - LEAST_RADIUS)) / (1 - LEAST_RADIUS);

function at(radius, degrees) {
  const angle = (degrees * Math.PI) / 180;
  return [WIDTH * spreadOut(radius) * Math.cos(angle), -HEIGHT * spreadOut(radius) * Math.sin(angle)];
}

/** In two arcs each way, since one cannot be a whole oval. */
function outline({ inner, outer, start, end }) {
  const arcs = (radius, sweep, ...angles) =>
    angles.map((angle) => `A${WIDTH * spreadOut(radius)} ${HEIGHT * spreadOut(radius)} 0 0 ${sweep} ${at(radius, angle)}`).join("");
  const middle = (start + end) / 2;
  return `M${at(outer, start)}${arcs(outer, 0, middle, end)}L${at(inner, end)}${arcs(inner, 1, middle, start)}Z`;
}

function inkOn(colour) {
  const [red, green, blue] = [1, 3, 5].map((n) => parseInt(colour.slice(n, n + 2), 16) / 255);
  return 0.3 * red + 0.59 * green + 0.11 * blue < 0.5 ? "#fff" : "#000";
}

const shortened = (text, most) => (text.length > most ? `${text.slice(0, Math.max(most - 1, 1))}…` : text);

function wedge(seats) {
  const { inner, outer, start, end } = seats;
  const [radius, angle] = [(inner + outer) / 2, (start + end) / 2];
  const [x, y] = at(radius, angle);
  const distance = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
  const half = Math.min(end - start, 90) / 2;
  const along = distance(at(radius, angle - half), at(radius, angle + half));
  const deep = distance(at(inner, angle), at(outer, angle));
  // At the sides a label lies across the ring, and at the ends along it.
  const isAtSide = Math.abs(Math.cos((angle * Math.PI) / 180)) > 0.6;
  const [wide, high] = isAtSide ? [deep, along] : [Math.min(along, 2 * deep), deep];
  const isNamed = facts.seats.length <= MOST_NAMED && wide > 55 && high > 48;
  const name = ARE_NUMBERED ? `#${seats.name}` : facts.points[seats.point];
  const letters = Math.floor(wide / 7.8);
  const lines = !isNamed ? [] : name.length <= letters ? [name] : (/^(\S+)\s+(.+)$/.exec(name)?.slice(1) ?? [name]);
  const top = y - 7.5 * lines.length;
  const names = lines.map((line, n) => svg("text", { class: "name", x, y: top + 14 * n - 1 }, shortened(line, letters)));
  const size = Math.min(20, wide / 4.4, high / 1.4);
  const value = svg("text", { class: "value", x, y: top + 15 * lines.length, "font-size": size, visibility: size < 8 && "hidden" });
  const [title, shape] = [svg("title"), svg("path", { d: outline(seats) })];
  const labels = svg("g", { class: "labels", "aria-hidden": "true" }, names, value);
  return { node: svg("g", { role: "img" }, title, shape), labels, title, shape, value };
}

export class StadiumMap {
  #wedges = facts.seats.map(wedge);
  #choices = [];
  #games = GAMES;
  #mode = "price";
  #shown = null;

  constructor() {
    const field = svg("path", { class: "field", d: "M-30 -44h60v88h-60zM-30 0h60" });
    const parts = (name) => this.#wedges.map((each) => each[name]);
    $("map").append(...parts("node"), ...parts("labels"), field);
    $("map-games").onchange = ({ target }) => this.follow(this.#choices[target.value].games);
  }

  set mode(mode) {
    this.#mode = mode;
    this.#render();
  }

  /** Show these games if they are one game or one category, and otherwise all. */
  follow(games) {
    this.#games = games;
    this.#render();
  }

  show(draft, figures) {
    const categories = draft.categories.filter(({ games }) => games.length > 1 && games.length < GAMES.length);
    const choices = [
      { name: "All games", games: GAMES },
      ...categories.map(({ name, games }) => ({ name: `Category ${name}`, games })),
      ...GAMES.map((game) => ({ name: productName(game), games: [game] })),
    ];
    if (!same(choices, this.#choices)) {
      $("map-games").replaceChildren(...choices.map(({ name }, n) => html("option", { value: n }, name)));
    }
    [this.#choices, this.#shown] = [choices, { draft, figures }];
    this.#render();
  }

  #render() {
    if (!this.#shown) return;
    const chosen = Math.max(this.#choices.findIndex(({ games }) => same(games, this.#games)), 0);
    const { games } = this.#choices[chosen];
    $("map-games").value = chosen;
    const { values, labels, details, top, isSigned, ends, caption } = MODES[this.#mode]({ games, ...this.#shown });
    const colours = isSigned ? facts.colours.diverging : facts.colours.sequential;
    this.#wedges.forEach((each, n) => {
      const place = Math.min(Math.max(isSigned ? (values[n] / top + 1) / 2 : values[n] / top, 0), 1);
      const colour = values[n] === null ? EMPTY : colours[Math.round(place * (colours.length - 1))];
      each.shape.setAttribute("fill", colour);
      each.labels.setAttribute("fill", inkOn(colour));
      setText(each.value, labels[n]);
      setText(each.title, `${facts.seats[n].name}: ${(details ?? labels)[n]}`);
    });
    $("map").classList.toggle("signed", Boolean(isSigned));
    if ($("scale").colours !== colours) {
      $("scale").replaceChildren(...colours.map((fill, x) => svg("rect", { x, width: 1.1, height: 1, fill })));
      $("scale").colours = colours;
    }
    setText($("scale-low"), ends[0]);
    setText($("scale-high"), ends[1]);
    setText($("map-caption"), caption);
  }
}
