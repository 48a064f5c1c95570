// The headline figures, and who pays more.

import { $, amount, change, facts, html, percent, ratio, setText, share, signed, span, sum, svg } from "./common.js";
import { GAMES } from "./draft.js";
import { fillOf } from "./games.js";

const before = facts.figuresToday;

export function showFigures(figures) {
  const [heads, headsToday] = [figures, before].map((each) => sum(each.attendance));
  const more = figures.revenue - before.revenue;
  setText($("revenue"), amount(figures.revenue));
  setText($("revenue-change"), Math.abs(more) < 0.5 ? "As today" : `${signed(more)} on today's ${amount(before.revenue)}`);
  setText($("gain"), percent(figures.gain, 2));
  $("gain").classList.toggle("loss", $("gain").textContent.startsWith("−"));
  setText($("attendance"), amount(heads));
  const full = `${share(fillOf(figures, GAMES))} full`;
  const moved = `${signed(heads - headsToday)} (${percent(change(heads, headsToday))})`;
  setText($("attendance-change"), `${Math.abs(heads - headsToday) < 0.5 ? "As today" : moved}, ${full}`);
  if (facts.hasSeason) {
    const kept = ratio(figures.holders, before.holders);
    setText($("holders"), amount(figures.holders));
    const asToday = Math.abs(figures.holders - before.holders) < 0.5;
    const lost = `${signed(figures.holders - before.holders)} (${percent(kept === null ? null : kept - 1)}) on today's prices`;
    const unchanged = facts.holdersMayLeave ? "As at today's prices" : "In this model, none leaves";
    setText($("holders-change"), asToday ? unchanged : lost);
  }
  showPayers(figures.segments);
}

/** The interval as a bar against the line of no gain, with a dot at the expected gain. */
export function intervalMarks({ low, high }, gain, ends = [low, high, gain]) {
  if (low == null) return [];
  const [least, most] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const x = (value) => 8 + (104 * (value - least)) / (most - least || 1);
  return [
    svg("line", { class: "axis", x1: 0, x2: 120, y1: 15, y2: 15 }),
    svg("rect", { class: "band", x: x(low), width: x(high) - x(low), y: 10, height: 10, rx: 2 }),
    svg("line", { class: "zero", x1: x(0), x2: x(0), y1: 3, y2: 21 }),
    svg("text", { x: x(0), y: 30 }, "0"),
    svg("circle", { cx: x(gain), cy: 15, r: 4 }),
  ];
}

/** Without an interval, the prices are today's. */
export function showInterval(interval, gain) {
  let text = "These are today's prices";
  if (interval) text = interval.low === null ? "The scenario states no uncertainty" : `95% interval ${span(interval)}`;
  setText($("interval"), text);
  $("interval-bar").replaceChildren(...(interval ? intervalMarks(interval, gain) : []));
}

export const checkOf = (draft) => (draft.check?.scenario === facts.fingerprint ? draft.check : null);

export function showCheck(draft) {
  const check = checkOf(draft);
  const hadFocus = document.activeElement === $("check");
  [$("check").hidden, $("simulated").hidden] = [Boolean(check), !check];
  if (check && hadFocus) $("simulated").focus();
  setText($("simulated"), check ? percent(check.gain, 2) : "");
  setText($("simulated-interval"), check ? `${span(check)} in ${check.runs} seasons` : "Paired with today's prices");
}

function showPayers(segments) {
  const widest = Math.max(0.05, ...segments.map((each) => Math.abs(each.same_seats ?? 0)));
  const row = ({ same_seats: more, tickets, revenue }, n) => {
    const width = (50 * Math.abs(more ?? 0)) / widest;
    const bar = svg(
      "svg",
      { viewBox: "0 0 100 10", preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("rect", { class: more < 0 ? "down" : "up", x: more < 0 ? 50 - width : 50, width, y: 1.5, height: 7 }),
      svg("rect", { class: "zero", x: 49.5, width: 1, height: 10 }),
    );
    const cells = [bar, percent(more), percent(tickets), signed(revenue)].map((each) => html("td", {}, each));
    return html("tr", {}, html("th", { scope: "row" }, facts.segments[n]), cells);
  };
  $("payers").tBodies[0].replaceChildren(...segments.map(row));
}
