// The grid of prices: typing, selecting, pasting and locking, and the marks on its cells.

import { $, Problem, change, counted, facts, html, percent, range, readAmount, same, setText, svg } from "./common.js";
import {
  GAMES, PLANS, POINTS, SEASON, SHOWN, cellsOf, gamesOf, gamesSum, isPlan, planFollows, price, productName, toCents,
  today, todaysCategory, withLocks, withPrices,
} from "./draft.js";
import { FillBar, categoryChooser } from "./games.js";
import { decimalMarkOf, headingsOf, isAmount, namedEntries, readChange, rowsOf } from "./pasting.js";

// A browser is slow to paint a thousand inputs, so in a larger grid only the active cell has one.
const MOST_INPUTS = 120;
const SHACKLES = { shut: "M5 7.5V5a3 3 0 0 1 6 0v2.5", open: "M10 7V4a2.7 2.7 0 0 1 5.4 0v1.5" };
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const between = (one, other) => range(Math.min(one, other), Math.max(one, other) + 1);
const keyOf = (product, point) => product * POINTS.length + point;

function spread(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return low === high ? price(low) : `${price(low)}–${price(high)}`;
}

/** Why a price lies outside the data that the scenario was fitted to, if it does. */
function outsideTheData(draft, product, point) {
  const seen = facts.seen[point];
  const ends = product === SEASON ? seen?.season : isPlan(product) ? new Map(Object.entries(seen?.plans ?? {})).get(productName(product)) : seen?.game;
  const value = draft.prices[product][point];
  if (!ends || value === today.prices[product][point]) return "";
  if (ends[0] - 0.005 <= value && value <= ends[1] + 0.005) return "";
  return `It is outside the data, which have ${ends[0] === ends[1] ? "only " : ""}${spread(ends)}.`;
}

function inWords({ key, name }, { settings }) {
  const detail = name.slice(key.length + 2, -1).replace(" >= ", " ≥ ");
  const sentences = {
    max_change: `It moves by more than ${settings.max_change}%.`,
    max_season_increase: `It rises by more than ${settings.max_season_increase}%, to over ${detail.split(" ").at(-1)}.`,
    floor: `It is under the lowest price, ${price(settings.floor ?? 0)}.`,
    ceiling: `It is over the highest price, ${price(settings.ceiling ?? 0)}.`,
    price_order: `It breaks the order of seats: ${detail}.`,
    game_order: `It breaks the order of categories: ${detail}.`,
    plan_cap: "A plan costs too much against its games bought singly.",
    season_discount: "It does not follow the prices of its games.",
  };
  return sentences[key] ?? `It breaks ${name}.`;
}

export class Grid {
  #history;
  #hooks;
  #columns = []; // Each has a `name` and its `products`.
  #layout = "";
  #cells = []; // By price point and column.
  #fills = [];
  #figures = facts.figuresToday;
  #broken = new Map();
  #anchor = [0, 0]; // The cell with the focus. The selection runs from here to the `#corner`.
  #corner = [0, 0];
  #typing = null;
  #message = null;
  #view = "game";

  /** `hooks.selected` is given the selected games, and `hooks.read` a table that we cannot read. */
  constructor(history, hooks) {
    [this.#history, this.#hooks] = [history, hooks];
    const table = $("grid");
    const on = (type, handle) =>
      table.addEventListener(type, (event) => {
        const cell = event.target.closest("td")?.cell;
        if (cell) handle.call(this, event, cell);
      });
    on("mousedown", this.#press);
    on("mouseover", (event, cell) => event.buttons === 1 && this.#drag(cell));
    on("focusin", this.#enter);
    on("focusout", this.#leave);
    on("input", this.#type);
    on("keydown", this.#key);
    on("paste", this.#paste);
    on("copy", this.#copy);
    $("changing").onsubmit = (event) => (event.preventDefault(), this.#changeBy($("change")));
    $("change").oninput = ({ target }) => (target.removeAttribute("aria-invalid"), target.classList.remove("applied"));
    $("lock").onclick = () => this.#toggleLocks(this.#selected());
  }

  set view(view) {
    this.#view = view;
    this.#anchor = this.#corner = [this.#anchor[0], 0];
    this.render();
    this.#hooks.selected(GAMES);
  }

  /** Say something under the grid, until the next move. */
  say(text, isProblem = false) {
    this.#message = { text, isProblem };
    this.#renderSaid();
  }

  /** Drop whatever was typed and is no price, since the draft is about to change another way. */
  forgetTyping() {
    this.#typing = this.#message = null;
    for (const cell of this.#cells.flat()) cell.nonsense = cell.typed = null;
  }

  showFigures(figures, draft) {
    this.#figures = figures;
    this.#broken = new Map();
    for (const constraint of figures.broken) {
      const words = inWords(constraint, draft);
      for (const key of constraint.cells.map((cell) => keyOf(...cell))) {
        this.#broken.set(key, [...(this.#broken.get(key) ?? []), words]);
      }
    }
    this.render();
  }

  render() {
    const { draft } = this.#history;
    const layout = JSON.stringify([this.#view, draft.categories]);
    if (layout !== this.#layout) this.#build(draft, layout);
    const cells = this.#cells.flat();
    for (const cell of cells) this.#renderCell(cell, draft);
    for (const fill of this.#fills) fill.show(this.#figures);
    const count = (mark) => cells.filter((cell) => cell[mark].length).length;
    const [broken, outside] = [count("broken"), count("outside")];
    setText($("broken-count"), `${broken} break${broken === 1 ? "s" : ""} a constraint`);
    setText($("outside-count"), `${outside} outside the data`);
    $("broken-count").parentNode.hidden = !broken;
    $("outside-count").parentNode.hidden = !outside;
    const locked = SHOWN.filter(([product, point]) => draft.locked[product][point]).length;
    setText($("locked-count"), `${locked} locked`);
    $("locked-count").hidden = !locked;
    this.#renderSelection();
  }

  // Building

  #build(draft, layout) {
    const hadFocus = $("grid").contains(document.activeElement) && document.activeElement;
    const byGame = this.#view === "game";
    const columns = byGame
      ? GAMES.map((game) => ({ name: productName(game), products: [game], usual: [game] }))
      : draft.categories
          .filter(({ games }) => games.length)
          .map(({ name, games }) => ({ name, products: games, usual: todaysCategory(name)?.games ?? games }));
    const lastOfGames = columns.length - 1;
    const plans = facts.hasSeason ? PLANS : [];
    columns.push(...plans.map((plan) => ({ name: productName(plan), products: [plan], usual: [plan], isSeason: true })));
    [this.#columns, this.#layout] = [columns, layout];
    this.#cells = POINTS.map((point) => columns.map((column, n) => this.#newCell(point, column, n)));
    this.#fills = columns.slice(0, lastOfGames + 1).map((column) => new FillBar(column.products));
    [this.#anchor, this.#corner] = [this.#anchor, this.#corner].map((place) => this.#within(place));
    const lastPoint = POINTS.length - 1;
    const selector = (text, from, to) =>
      html("button", { tabindex: -1, title: `Select ${text}`, onclick: () => this.#select(from, to) }, text);
    const heading = (column, n) => {
      const [game] = column.products;
      let detail = html("small", {}, game === SEASON ? "all games" : counted((column.isSeason ? gamesOf(game) : column.products).length, "game"));
      if (byGame && !column.isSeason) detail = categoryChooser(this.#history, game, "grid", this.#hooks.moved);
      return html("th", { scope: "col", class: column.isSeason && "season" }, selector(column.name, [0, n], [lastPoint, n]), detail);
    };
    const row = (point) => {
      const name = html("th", { scope: "row" }, selector(facts.points[point], [point, 0], [point, lastOfGames]));
      return html("tr", {}, name, this.#cells[point].map((cell) => cell.td));
    };
    const corner = html("th", {}, selector("All games", [0, 0], [lastPoint, lastOfGames]));
    const fills = this.#fills.map((fill) => html("td", {}, fill.node));
    $("grid").classList.toggle("wide", columns.length > 7);
    $("grid").style.setProperty("--digits", Math.max(...today.prices.slice(0, GAMES.length).flat().map((value) => price(value).length)));
    $("grid").replaceChildren(
      html("thead", {}, html("tr", {}, corner, columns.map(heading))),
      html("tbody", {}, POINTS.map(row)),
      html("tfoot", {}, html("tr", {}, html("th", { scope: "row" }, "Fill"), fills, plans.map(() => html("td", { class: "season" })))),
    );
    if (hadFocus) queueMicrotask(() => ($(hadFocus.id) ?? this.#active().input).focus());
  }

  #newCell(point, column, n) {
    const label = `${facts.points[point]}, ${column.name}`;
    const input = html("input", { "aria-label": label, "aria-describedby": "said", inputmode: "decimal", autocomplete: "off", tabindex: -1, size: 1 });
    const [was, moved, mark] = [html("span"), html("b"), html("i", { "aria-hidden": "true" })];
    const shackle = svg("path");
    const padlock = svg("svg", { viewBox: "0 0 16 16" }, shackle, svg("rect", { x: 3, y: 7, width: 10, height: 7, rx: 1.5 }));
    const lock = html("button", { class: "lock", tabindex: -1, "aria-label": `Lock ${label}` }, padlock);
    const plain = POINTS.length * this.#columns.length > MOST_INPUTS ? html("span", { class: "price" }) : null;
    const td = html("td", {}, html("div", {}, plain ?? input, html("small", {}, moved, was), mark, lock));
    const cells = cellsOf(column.products, [point]);
    td.cell = { place: [point, n], point, column, cells, label, td, input, plain, was, moved, mark, lock, shackle, nonsense: null, typed: null };
    lock.onmousedown = (event) => event.preventDefault(); // The keys stay with the active cell.
    lock.onclick = () => this.#toggleLocks([td.cell]);
    return td.cell;
  }

  // Showing

  #renderCell(cell, draft) {
    const { point, column, input } = cell;
    const values = column.products.map((product) => draft.prices[product][point]);
    const locks = column.products.filter((product) => draft.locked[product][point]).length;
    const broken = column.products.flatMap((product) => this.#broken.get(keyOf(product, point)) ?? []);
    const state = [values, locks, broken, cell.typed, cell.nonsense];
    if (same(state, cell.state)) return; // A keystroke changes few of a thousand cells.
    const usual = column.usual.map((product) => today.prices[product][point]);
    const [now, before, isOne] = [spread(values), spread(usual), values.every((value) => value === values[0])];
    [cell.state, cell.broken, cell.isLocked] = [state, [...new Set(broken)], locks === values.length];
    cell.outside = [...new Set(column.products.map((product) => outsideTheData(draft, product, point)))].filter(Boolean);
    const text = cell.typed ?? (isOne ? now : "");
    if (input.value !== text) {
      input.value = text;
      if (document.activeElement === input) input.select();
    }
    if (cell.plain) [cell.plain.textContent, cell.plain.className] = [text || now, text ? "price" : "price mixed"];
    const mean = (list) => list.reduce((total, value) => total + value) / list.length;
    const way = now === before ? "" : mean(values) > mean(usual) ? "up" : "down";
    const by = change(mean(values), mean(usual));
    const mark = cell.nonsense ? "nonsense" : cell.broken.length ? "broken" : cell.outside.length ? "outside" : "";
    cell.td.className = [way, mark, locks && "locked", column.isSeason && "season"].filter(Boolean).join(" ");
    cell.mark.className = mark && `mark ${mark}`;
    cell.mark.textContent = { nonsense: "×", broken: "!", outside: "?" }[mark] ?? "";
    cell.was.textContent = before;
    cell.moved.textContent = way && by !== null ? percent(by, Math.abs(by) < 0.0095 ? 1 : 0) : "";
    cell.lock.setAttribute("aria-pressed", cell.isLocked ? "true" : locks ? "mixed" : "false");
    cell.shackle.setAttribute("d", locks ? SHACKLES.shut : SHACKLES.open);
    input.placeholder = isOne ? "" : now;
    input.setAttribute("aria-invalid", Boolean(cell.nonsense));
    cell.td.title = this.#remarks(cell);
  }

  #remarks(cell) {
    if (cell.nonsense) return `${cell.nonsense} The price has not changed.`;
    return [...cell.broken, ...cell.outside].join(" ");
  }

  #renderSaid() {
    const cell = this.#active();
    const [product] = cell.column.products;
    const singly = PLANS.length > 1 && isPlan(product) ? ` Its games cost ${price(toCents(gamesSum(this.#history.draft.prices, product, cell.point)))} singly.` : "";
    const about = `${cell.label}: today ${cell.was.textContent}${cell.isLocked ? ", locked" : ""}.${singly}`;
    const usual = { text: `${about} ${this.#remarks(cell)}`, isProblem: Boolean(cell.nonsense || cell.broken.length) };
    const { text, isProblem } = this.#message ?? usual;
    setText($("said"), text);
    $("said").className = isProblem ? "problem" : "";
  }

  #renderSelection() {
    const selected = new Set(this.#selected());
    const active = this.#active();
    for (const cell of this.#cells.flat()) {
      const state = cell === active ? "active" : selected.has(cell);
      if (cell.selection === state) continue;
      cell.selection = state;
      cell.td.setAttribute("aria-selected", Boolean(state));
      cell.input.tabIndex = cell === active ? 0 : -1;
      cell.td.firstChild.classList.toggle("active", cell === active);
      if (cell.plain) (cell === active ? cell.plain : cell.input).replaceWith(cell === active ? cell.input : cell.plain);
    }
    // Only the active game's category is a stop for Tab, or 41 would stand before the grid.
    $("grid").tHead.querySelectorAll("select").forEach((chooser, n) => {
      if ((chooser.tabIndex === 0) !== (n === active.place[1])) chooser.tabIndex = n === active.place[1] ? 0 : -1;
    });
    $("grid").classList.toggle("several", selected.size > 1);
    const [points, columns] = this.#spans();
    const isAllGames = same(columns.flatMap((n) => this.#columns[n].products).sort((a, b) => a - b), GAMES);
    const isAllPoints = points.length === POINTS.length;
    let name = counted(selected.size, "price");
    if (selected.size === 1) name = active.label;
    else if (isAllGames && isAllPoints) name = "all games";
    else if (isAllGames && points.length === 1) name = facts.points[active.point];
    else if (isAllPoints && columns.length === 1) name = active.column.name;
    setText($("selected"), name);
    setText($("lock"), [...selected].every((cell) => cell.isLocked) ? "Unlock" : "Lock");
    this.#renderSaid();
  }

  // Selecting

  #active() {
    return this.#cells[this.#anchor[0]][this.#anchor[1]];
  }

  #spans() {
    return [0, 1].map((axis) => between(this.#anchor[axis], this.#corner[axis]));
  }

  #selected() {
    const [points, columns] = this.#spans();
    return points.flatMap((point) => columns.map((n) => this.#cells[point][n]));
  }

  #within([point, n]) {
    return [Math.max(Math.min(point, POINTS.length - 1), 0), Math.max(Math.min(n, this.#columns.length - 1), 0)];
  }

  #select(anchor, corner = anchor) {
    [this.#anchor, this.#corner, this.#message] = [this.#within(anchor), this.#within(corner), null];
    if (document.activeElement !== this.#active().input) document.activeElement?.blur(); // Before its input may go.
    this.#renderSelection();
    this.#active().input.focus({ preventScroll: true });
    this.#active().input.select();
    if (same(this.#anchor, this.#corner)) this.#reveal(this.#active());
    this.#hooks.selected(this.#spans()[1].flatMap((n) => this.#columns[n].products));
  }

  /** Scroll a cell clear of the headings, the fills and the season prices, which stay in place. */
  #reveal({ td, column }) {
    td.scrollIntoView({ block: "nearest", inline: "nearest" });
    const box = (node) => node.getBoundingClientRect();
    const [cell, row, table] = [box(td), td.parentNode, $("grid")];
    const right = facts.hasSeason ? box(row.lastChild).left : Infinity;
    const by = (before, after) => Math.min(before, 0) || Math.max(after, 0);
    table.parentNode.scrollBy(
      column.products[0] === SEASON ? 0 : by(cell.left - box(row.firstChild).right, cell.right - right),
      by(cell.top - box(table.tHead).bottom, cell.bottom - box(table.tFoot).top),
    );
  }

  #press(event, cell) {
    const isAgain = event.target === document.activeElement && this.#selected().length === 1;
    if (event.button || event.target.closest(".lock") || (isAgain && !event.shiftKey)) return;
    event.preventDefault(); // The first click selects the whole price, and the second sets the caret.
    this.#select(event.shiftKey ? this.#anchor : cell.place, cell.place);
  }

  #drag(cell) {
    if (document.activeElement === this.#active().input) this.#select(this.#anchor, cell.place);
  }

  #enter(event, cell) {
    if (event.target === cell.input && cell !== this.#active()) this.#select(cell.place);
  }

  #key(event, cell) {
    if (event.target !== cell.input || event.isComposing) return;
    const { key, shiftKey, altKey } = event;
    const isCommand = event.ctrlKey || event.metaKey;
    const { selectionStart: start, selectionEnd: end, value } = cell.input;
    const isWhole = start === 0 && end === value.length;
    const isInText = !isWhole && ((key === "ArrowLeft" && end > 0) || (key === "ArrowRight" && start < value.length));
    const [point, n] = cell.place;
    const lastOfGames = this.#fills.length - 1;
    if (key in MOVES && !isInText && !altKey) {
      const from = shiftKey ? this.#corner : cell.place;
      const to = this.#within(from.map((at, axis) => at + MOVES[key][axis] * (isCommand ? 1e4 : 1)));
      this.#select(shiftKey ? this.#anchor : to, to);
      this.#reveal(this.#cells[to[0]][to[1]]);
    } else if (key === "Enter") {
      this.#leave(event, cell);
      if (!cell.nonsense) this.#select([point + (shiftKey ? -1 : 1), n]);
    } else if (key === "Escape") {
      if (this.#typing) this.#history.edit((draft) => draft, this.#typing);
      cell.nonsense = cell.typed = this.#typing = null;
      this.render();
      this.#select(cell.place);
    } else if (key === " " && isWhole && (shiftKey || isCommand)) {
      this.#select([isCommand ? 0 : point, shiftKey ? 0 : n], [isCommand ? POINTS.length - 1 : point, shiftKey ? lastOfGames : n]);
    } else if (altKey && !isCommand && event.code === "KeyL") {
      this.#toggleLocks(this.#selected());
    } else if (key === "Delete" && this.#selected().length > 1) {
      this.setMany(this.#targets().map(([product, at]) => [product, at, today.prices[product][at]]));
    } else return;
    event.preventDefault();
  }

  // Changing

  /** Each keystroke starts from the draft before the first, so nonsense leaves that draft. */
  #type(event, cell) {
    this.#typing ??= {};
    [cell.typed, cell.nonsense, this.#message, this.#corner] = [cell.input.value, null, null, this.#anchor];
    try {
      const value = toCents(readAmount(cell.typed));
      this.#history.edit((draft) => withPrices(draft, cell.cells.map((each) => [...each, value])), this.#typing);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const isChange = /^\s*[-+−]|%\s*$/.test(cell.typed);
      cell.nonsense = error.message + (isChange ? " For a change, use the box above the grid." : "");
      this.#history.edit((draft) => draft, this.#typing);
    }
  }

  #leave(event, cell) {
    this.#typing = null;
    if (cell.typed === null || (cell.nonsense && cell.typed.trim())) return;
    cell.nonsense = cell.typed = null;
    this.render();
  }

  /** The selected prices, but for a plan's price that will follow its selected games. */
  #targets() {
    const cells = this.#selected().flatMap((cell) => cell.cells);
    const hasGames = (plan) => cells.some(([product]) => gamesOf(plan).includes(product));
    return cells.filter(([product, point]) => !(isPlan(product) && hasGames(product) && planFollows(this.#history.draft, product, point)));
  }

  /** Set several prices as one step, with any `more` of the draft. Those that are locked stay. */
  setMany(changes, notes = [], more = {}) {
    const { locked, prices } = this.#history.draft;
    const real = changes.filter(([product, point, value]) => value !== prices[product][point]);
    const held = real.filter(([product, point]) => locked[product][point]).length;
    try {
      const next = withPrices(this.#history.draft, changes.filter(([product, point]) => !locked[product][point]));
      this.forgetTyping();
      this.#history.edit(() => ({ ...next, ...more }));
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      return this.say(`${error.message} Nothing has changed.`, true);
    }
    const stayed = held ? [`Left ${counted(held, "locked price")} alone.`] : [];
    this.say([`Changed ${counted(real.length - held, "price")}.`, ...stayed, ...notes].join(" "));
  }

  #changeBy(input) {
    try {
      const [changed, { prices }] = [readChange(input.value), this.#history.draft];
      this.setMany(this.#targets().map(([product, point]) => [product, point, changed(prices[product][point])]));
      input.classList.add("applied"); // Ctrl+Z now takes back the change, and not the typing.
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      input.setAttribute("aria-invalid", "true");
      this.say(error.message, true);
    }
  }

  #toggleLocks(cells) {
    const isLocking = !cells.every((cell) => cell.isLocked);
    this.#message = null;
    this.#history.edit((draft) => withLocks(draft, cells.flatMap((cell) => cell.cells), isLocking));
  }

  #copy(event) {
    if (this.#selected().length < 2) return;
    const [points, columns] = this.#spans();
    const line = (point) => columns.map((n) => this.#cells[point][n].input.value.replaceAll(",", "")).join("\t");
    event.clipboardData.setData("text/plain", points.map(line).join("\n"));
    event.preventDefault();
  }

  #paste(event) {
    const text = event.clipboardData.getData("text/plain");
    const rows = rowsOf(text);
    const isOne = rows.length === 1 && rows[0].length === 1;
    if (!rows.length || (isOne && this.#selected().length === 1)) return; // As if it were typed.
    event.preventDefault();
    const [[top], [left]] = this.#spans();
    const at = (cell, text) => ({ products: cell.column.products, point: cell.point, text });
    const columns = this.#columns.slice(left).map((column) => column.products);
    let entries = isOne
      ? this.#selected().map((cell) => at(cell, rows[0][0]))
      : namedEntries(rows, this.#history.draft, columns);
    if (!entries) {
      const headings = headingsOf(rows, this.#history.draft);
      const isNumber = (each) => [".", ","].some((mark) => isAmount(each, mark));
      const isWords = (row) => row.filter((each) => each && !isNumber(each)).length > 1;
      const isTable = !headings && rows.length > 1 && (isWords(rows[0]) || !rows[0].some(isNumber));
      if (isTable) return this.#hooks.read(new Blob([text]));
      const [body, across] = headings ? [rows.slice(1), headings] : [rows, columns];
      const width = Math.max(...body.map((row) => row.findLastIndex(Boolean) + 1));
      if (top + body.length > POINTS.length || width > across.length) {
        const size = `${counted(body.length, "row")} and ${counted(width, "column")}`;
        return this.say(`The ${size} do not fit from this cell, so nothing has changed. Start further up or left.`, true);
      }
      entries = body.flatMap((row, down) => row.slice(0, width).map((each, n) => ({ products: across[n], point: top + down, text: each })));
    }
    this.#enterAll(entries.filter((entry) => entry.text));
  }

  /** All or nothing. A blank leaves its price alone. */
  #enterAll(entries) {
    const changes = [];
    const decimalMark = decimalMarkOf(entries.map(({ text }) => text));
    let first = "";
    this.forgetTyping();
    for (const { products, point, text } of entries) {
      try {
        const value = toCents(readAmount(text, decimalMark));
        changes.push(...products.map((product) => [product, point, value]));
      } catch (error) {
        const cell = this.#cells[point].find(({ column }) => column.products.includes(products[0]));
        if (cell) [cell.typed, cell.nonsense] = [text, error.message];
        first ||= `${cell?.label ?? facts.points[point]}: ${error.message}`;
      }
    }
    if (!first) return this.setMany(changes);
    this.render();
    this.say(`${first} Nothing was pasted.`, true);
  }
}
