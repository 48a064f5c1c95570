// Saved drafts, side by side with today's prices and the draft on the page.

import { $, amount, askScenario, change, facts, html, percent, same, setText, showNotice, signed, span, sum, svg, trying } from "./common.js";
import { GAMES, PLANS, POINTS, changedCells, discountsInWords, price, productName, question, samePrices, toCents, today } from "./draft.js";
import { checkOf, intervalMarks } from "./effects.js";
import { announce, complain } from "./work.js";

const before = facts.figuresToday;
const withChange = (text, moved) => [html("small", {}, /[1-9]/.test(moved) ? moved : ""), text];

function priceRow(point, products) {
  const mean = (draft) => toCents(sum(products.map((product) => draft.prices[product][point])) / products.length);
  return [facts.points[point], ({ draft }) => withChange(price(mean(draft)), percent(change(mean(draft), mean(today))))];
}

function sections(columns) {
  const ends = columns.flatMap(({ interval, figures }) => (interval?.low == null ? [] : [interval.low, interval.high, figures.gain]));
  const heads = (figures) => sum(figures.attendance);
  const intervalOf = ({ interval, figures, draft }) => {
    if (!interval) return samePrices(draft, today) ? "–" : "…";
    return [svg("svg", { class: "interval", viewBox: "0 0 120 30", "aria-hidden": "true" }, intervalMarks(interval, figures.gain, ends)), span(interval)];
  };
  const simulated = (check) => (check ? withChange(percent(check.gain, 2), span(check)) : "–");
  return {
    "": [
      ["Expected revenue", ({ figures }) => withChange(amount(figures.revenue), signed(figures.revenue - before.revenue))],
      ["Gain", ({ figures }) => html("strong", {}, percent(figures.gain, 2))],
      ["95% interval", intervalOf],
      ["Simulated gain", ({ draft }) => simulated(checkOf(draft))],
      ["Attendance", ({ figures }) => withChange(amount(heads(figures)), percent(change(heads(figures), heads(before))))],
      facts.hasSeason && ["Holders kept", ({ figures }) => withChange(amount(figures.holders), signed(figures.holders - before.holders))],
      ["Prices changed", ({ draft }) => amount(changedCells(draft).length)],
      facts.priceTypes.length > 0 && ["Discounts", ({ draft }) => discountsInWords(draft).split("; ").map((each) => html("div", {}, each))],
      ["Prices that break a constraint", ({ figures }) => amount(new Set(figures.broken.flatMap(({ cells }) => cells.map(String))).size)],
    ].filter(Boolean),
    "Mean price of a game": POINTS.map((point) => priceRow(point, GAMES)),
    ...Object.fromEntries((facts.hasSeason ? PLANS : []).map((plan) => [`${productName(plan)} price`, POINTS.map((point) => priceRow(point, [plan]))])),
    "Who pays more for the same seats": facts.segments.map((name, n) => [name, ({ figures }) => percent(figures.segments[n].same_seats)]),
  };
}

export class Comparison {
  saved = facts.kept.saved;
  #history;
  #hooks;
  #known = new Map(); // By draft: its figures, and then its interval.
  #turn = 0;

  /** `hooks.open` is given a draft to work on, and `hooks.changed` hears of a change in `saved`. */
  constructor(history, hooks) {
    [this.#history, this.#hooks] = [history, hooks];
  }

  has(name) {
    return this.saved.some((draft) => draft.name === name);
  }

  /** Another tab may have saved or deleted a draft. */
  async catchUp() {
    const known = this.saved;
    const { saved, notice } = await askScenario("saved");
    if (notice) showNotice(notice);
    if (this.saved === known && !same(saved, known)) this.#keep({ saved });
  }

  async save(draft) {
    this.#keep(await askScenario("save", draft));
  }

  #keep({ saved }) {
    this.saved = saved;
    this.#hooks.changed();
  }

  #delete(draft) {
    return trying(complain, async () => {
      this.#keep(await askScenario("delete", { name: draft.name }));
      $("tab-compare").focus();
      announce(`Deleted “${draft.name}”.`, { action: "Bring it back", onAction: () => trying(complain, () => this.save(draft)) });
    });
  }

  async render() {
    const turn = ++this.#turn;
    const working = this.#history.draft;
    const isShown = [today, ...this.saved].some((draft) => same(question(draft), question(working)));
    const columns = [
      { title: "Today", draft: today },
      ...this.saved.map((draft) => ({ title: draft.name, draft, isSaved: true })),
      ...(isShown ? [] : [{ title: "Not saved yet", draft: working }]),
    ];
    const keys = columns.map(({ draft }) => JSON.stringify(question(draft)));
    this.#known = new Map(keys.map((key) => [key, this.#known.get(key) ?? {}]));
    const known = keys.map((key) => this.#known.get(key));
    setText($("compare-hint"), this.saved.length ? "" : "Name a draft and save it, at the top right, to keep it here.");
    $("comparison").setAttribute("aria-busy", "true");
    await trying(complain, async () => {
      for (const [n, { draft }] of columns.entries()) known[n].figures ??= await askScenario("figures", draft);
      if (turn !== this.#turn) return;
      this.#drawHeadings(columns);
      for (const [n, { draft }] of columns.entries()) {
        if (!samePrices(draft, today)) known[n].interval ??= await askScenario("interval", draft);
        if (turn !== this.#turn) return;
        this.#drawRows(columns.map((column, each) => ({ ...column, ...known[each] })));
      }
      $("comparison").setAttribute("aria-busy", "false");
    });
  }

  #drawHeadings(columns) {
    const button = (text, title, onclick) => html("button", { "aria-label": `${text} ${title}`, onclick }, text);
    const heading = ({ title, draft, isSaved }) => {
      const buttons = [button("Open", title, () => this.#hooks.open(draft)), " ", button("Delete", title, () => this.#delete(draft))];
      return html("th", { scope: "col" }, html("div", { class: "title" }, title), isSaved && buttons);
    };
    $("comparison").replaceChildren(html("thead", {}, html("tr", {}, html("td"), columns.map(heading))));
  }

  #drawRows(columns) {
    const row = ([name, cell]) => html("tr", {}, html("th", { scope: "row" }, name), columns.map((each) => html("td", {}, cell(each))));
    const body = ([title, rows]) => {
      const heading = title && html("tr", {}, html("th", { class: "section", colspan: columns.length + 1 }, title));
      return html("tbody", {}, heading, rows.map(row));
    };
    for (const old of [...$("comparison").tBodies]) old.remove();
    $("comparison").append(...Object.entries(sections(columns)).filter(([, rows]) => rows.length).map(body));
  }
}
