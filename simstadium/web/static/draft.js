// The draft on the page, the changes that can be made to it, and undoing them.
//
// `prices` and `locked` are by product and price point. A product is a game or, last, the season
// ticket. A cell is a pair of those two numbers. A draft is never changed in place.

import { Problem, amount, facts, range, same, sum } from "./common.js";

export const { today } = facts;
export const GAMES = range(0, facts.games.length);
export const POINTS = range(0, facts.points.length);
export const SEASON = GAMES.length;

const MOST_UNDONE = 200;

export const price = (value) => amount(value, Number.isInteger(value) ? 0 : 2);
export const toCents = (value) => Math.round(Number((value * 100).toPrecision(14))) / 100;
export const productName = (product) => facts.games[product] ?? "Season";
export const categoryOf = (draft, game) => draft.categories.find(({ games }) => games.includes(game));
export const todaysCategory = (name) => today.categories.find((category) => category.name === name);
export const cellsOf = (products, points) => products.flatMap((product) => points.map((point) => [product, point]));
export const SHOWN = cellsOf(facts.hasSeason ? [...GAMES, SEASON] : GAMES, POINTS);
export const changedCells = (draft) => SHOWN.filter(([p, c]) => draft.prices[p][c] !== today.prices[p][c]);

const gamesSum = (prices, point) => sum(GAMES.map((game) => prices[game][point]));

/** The share of its games' prices that a season ticket costs today. */
export const seasonShare = POINTS.map((point) => {
  const games = gamesSum(today.prices, point);
  return games ? today.prices[SEASON][point] / games : 1;
});

export const seasonFollows = (draft, point) => draft.settings.season_follows && !draft.locked[SEASON][point];

/** `changes` are triples of product, price point and price. Other season prices follow their games. */
export function withPrices(draft, changes) {
  const prices = draft.prices.map((row) => [...row]);
  for (const [product, point, value] of changes) prices[product][point] = value;
  const given = new Set(changes.filter(([product]) => product === SEASON).map(([, point]) => point));
  for (const point of POINTS.filter((each) => !given.has(each) && seasonFollows(draft, each))) {
    // Rounding both ends means that a price which is typed back brings the season's back too.
    const [before, after] = [draft.prices, prices].map((each) => toCents(gamesSum(each, point) * seasonShare[point]));
    if (before !== after) prices[SEASON][point] = Math.max(toCents(prices[SEASON][point] + after - before), 0);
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
export const question = ({ prices, locked, categories, settings }) => [prices, locked, categories, settings];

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
      return { ...next, searched: null, searched_in: null, check: same(next.prices, draft.prices) ? draft.check : null };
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
