// The draft on the page, the changes that can be made to it, and undoing them.
//
// `prices` and `locked` are by product and price point. The products are the games, any part plans
// and, last, the season ticket. A cell is a pair of those two numbers. A draft is never changed in place.

import { Problem, amount, counted, facts, range, same, sum } from "./common.js";

export const { today } = facts;
export const GAMES = range(0, facts.games.length);
export const POINTS = range(0, facts.points.length);
export const PLANS = range(GAMES.length, GAMES.length + facts.plans.length);
export const SEASON = PLANS.at(-1);

const MOST_UNDONE = 200;

export const price = (value) => amount(value, Number.isInteger(value) ? 0 : 2);
export const toCents = (value) => Math.round(Number((value * 100).toPrecision(14))) / 100;
export const isPlan = (product) => product >= GAMES.length;
export const gamesOf = (plan) => facts.plans[plan - GAMES.length].games;
export const plansWith = (game) => PLANS.filter((plan) => gamesOf(plan).includes(game));
export const productName = (product) => (product === SEASON ? "Season" : (facts.games[product] ?? facts.plans[product - GAMES.length].name));
export const categoryOf = (draft, game) => draft.categories.find(({ games }) => games.includes(game));
export const todaysCategory = (name) => today.categories.find((category) => category.name === name);
export const cellsOf = (products, points) => products.flatMap((product) => points.map((point) => [product, point]));
export const SHOWN = cellsOf(facts.hasSeason ? [...GAMES, ...PLANS] : GAMES, POINTS);
export const changedCells = (draft) => SHOWN.filter(([p, c]) => draft.prices[p][c] !== today.prices[p][c]);

export const gamesSum = (prices, plan, point) => sum(gamesOf(plan).map((game) => prices[game][point]));

/** The share of its games' prices that a plan costs today. */
export function planShare(plan, point) {
  const games = gamesSum(today.prices, plan, point);
  return games ? today.prices[plan][point] / games : 1;
}

export const planFollows = (draft, plan, point) => draft.settings.season_follows && !draft.locked[plan][point];

/** What the price types pay, in words. It is empty if there are none. */
export function discountsInWords(draft) {
  const off = (discount) => `${amount(Math.abs(100 * discount), Number.isInteger(toCents(100 * discount)) ? 0 : 1)}% ${discount < 0 ? "more" : "off"}`;
  const terms = ({ name, discount, hasPrices }) => {
    const usual = !hasPrices ? off(discount) : discount ? `${off(discount)} or its own prices` : "its own prices";
    const changed = (draft.discounts[name] ?? []).flat().filter((each) => each !== null);
    if (!changed.length) return `${name} ${usual}`;
    const ends = new Set([Math.min(...changed), Math.max(...changed)].map(off));
    return `${name} ${[...ends].join(" to ")} in ${counted(changed.length, "price")} (today ${usual})`;
  };
  return facts.priceTypes.map(terms).join("; ");
}

/** `changes` are triples of product, price point and price. Plans' other prices follow their games. */
export function withPrices(draft, changes) {
  const prices = draft.prices.map((row) => [...row]);
  for (const [product, point, value] of changes) prices[product][point] = value;
  const given = new Set(changes.map(([product, point]) => String([product, point])));
  for (const [plan, point] of cellsOf(PLANS, POINTS).filter((cell) => !given.has(String(cell)) && planFollows(draft, ...cell))) {
    // Rounding both ends means that a price which is typed back brings the plan's back too.
    const [before, after] = [draft.prices, prices].map((each) => toCents(gamesSum(each, plan, point) * planShare(plan, point)));
    if (before !== after) prices[plan][point] = Math.max(toCents(prices[plan][point] + after - before), 0);
  }
  if (prices.some((row) => row.some((value) => value < 0))) throw new Problem("That would take a price below zero.");
  if (prices.some((row) => row.some((value) => value > facts.limits.price))) {
    throw new Problem(`That would take a price past the limit of ${amount(facts.limits.price)}.`);
  }
  return { ...draft, prices };
}

export function withLocks(draft, cells, isLocked) {
  const locked = draft.locked.map((row) => [...row]);
  for (const [product, point] of cells) locked[product][point] = isLocked;
  return { ...draft, locked };
}

function commonest(values) {
  const count = (value) => values.filter((other) => other === value).length;
  return values.reduce((best, value) => (count(value) > count(best) ? value : best));
}

/** The game takes its new category's prices and locks. Without a name, it gets a category of its own. */
export function withGameIn(draft, game, name) {
  const old = categoryOf(draft, game);
  const categories = draft.categories.map((each) => ({ ...each, games: each.games.filter((other) => other !== game) }));
  let moved = draft;
  if (name === null) {
    const place = draft.categories.indexOf(old);
    const rest = categories[place].games;
    const isDearer = rest.every((other) => sum(draft.prices[game]) >= sum(draft.prices[other]));
    let own = facts.games[game].slice(0, 90);
    while (categories.some((each) => each.name === own)) own += "+";
    categories.splice(place + !isDearer, 0, { name: own, games: [game] });
  } else {
    const { games } = categories.find((each) => each.name === name);
    const [source, models] = games.length ? [draft, games] : todaysCategory(name) ? [today, todaysCategory(name).games] : [draft, [game]];
    const prices = POINTS.map((point) => [game, point, commonest(models.map((each) => source.prices[each][point]))]);
    moved = withPrices(draft, prices);
    moved.locked = draft.locked.with(game, POINTS.map((point) => models.every((each) => source.locked[each][point])));
    games.push(game);
    games.sort((one, other) => one - other);
  }
  return { ...moved, categories: categories.filter((each) => each.games.length || todaysCategory(each.name)) };
}

/** What a search depends on. */
export const question = ({ prices, discounts, locked, categories, settings }) => [prices, discounts, locked, categories, settings];

/** Whether every customer pays the same under both drafts. */
export const samePrices = (one, other) => same(one.prices, other.prices) && same(one.discounts, other.discounts);

export class History extends EventTarget {
  #past = [];
  #future = [];
  #typing = null;

  constructor(draft) {
    super();
    this.draft = draft;
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  /** A change by the user, after which the prices are no longer known to be the search's. */
  edit(change, typing = null) {
    this.replace((draft) => {
      const next = change(draft);
      if (same(question(next), question(draft))) return draft;
      return { ...next, searched: null, searched_in: null, check: samePrices(next, draft) ? draft.check : null };
    }, typing);
  }

  /** Changes with the same `typing` each start from the draft before the first, and are one step. */
  replace(change, typing = null) {
    const goesOn = typing !== null && typing === this.#typing;
    const before = goesOn ? this.#past.at(-1) : this.draft;
    const next = change(before);
    const isChange = !same(next, before);
    if (goesOn) this.#past.pop();
    if (isChange) [this.#past, this.#future] = [[...this.#past.slice(-MOST_UNDONE), before], []];
    this.#typing = isChange ? typing : null;
    this.#show(next);
  }

  /** The earlier steps of this draft take the name too, so that undoing one keeps it. */
  rename(name) {
    const renamed = (draft) => (draft.name === this.draft.name ? { ...draft, name } : draft);
    [this.#past, this.#future] = [this.#past.map(renamed), this.#future.map(renamed)];
    this.annotate({ name });
  }

  /** Something about the draft that is no step to undo. */
  annotate(more) {
    this.#typing = null;
    this.#show({ ...this.draft, ...more });
  }

  undo() {
    this.#step(this.#past, this.#future);
  }

  redo() {
    this.#step(this.#future, this.#past);
  }

  #step(from, to) {
    if (!from.length) return;
    to.push(this.draft);
    this.#typing = null;
    this.#show(from.pop());
  }

  #show(draft) {
    this.draft = draft;
    this.dispatchEvent(new Event("change"));
  }
}
