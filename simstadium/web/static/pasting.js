// Cells that were copied from a spreadsheet, and changes such as "+5%".

import { Problem, facts, readAmount } from "./common.js";
import { PLANS, toCents } from "./draft.js";

/** Rows of cells. A spreadsheet puts tabs between cells, and quotes around an awkward one. */
export function rowsOf(text) {
  const unquoted = (cell) => cell.trim().replace(/^"(.*)"$/, (_, inner) => inner.replaceAll('""', '"'));
  const lines = text.replace(/^\uFEFF/, "").split(/\r\n|[\r\n]/);
  while (lines.length && !lines.at(-1).trim()) lines.pop();
  return lines.map((line) => line.split("\t").map(unquoted));
}

export function isAmount(text, decimalMark = "") {
  try {
    return readAmount(text, decimalMark) >= 0;
  } catch {
    return false;
  }
}

/** The decimal mark of these cells, if some show it beyond doubt and none contradicts them. */
export function decimalMarkOf(texts) {
  const marks = new Set(texts.map((text) => /\d([.,])(?:\d\d?|\d{4,})[^\d,]*$/.exec(text)?.[1]).filter(Boolean));
  return marks.size === 1 ? [...marks][0] : "";
}

const folded = (name) => name.normalize("NFKC").trim().toLowerCase().replace(/\s+/g, " ");

function placeOf(name, names) {
  return names.includes(name) ? names.indexOf(name) : names.map(folded).indexOf(folded(name));
}

function productsNamed(name, { categories }) {
  const game = placeOf(name, facts.games);
  const category = categories[placeOf(name, categories.map((each) => each.name))];
  const plan = PLANS[placeOf(name, facts.plans.map((each) => each.name))];
  return game >= 0 ? [game] : (category?.games ?? (plan === undefined ? undefined : [plan]));
}

/** Each column's products, if the first row names only games or categories and prices follow it. */
export function headingsOf([first, ...body], draft) {
  const across = first.map((name) => productsNamed(name, draft));
  const fits = body.length && body.every((row) => !row.slice(first.length).some(Boolean));
  return fits && across.every(Boolean) && !first.every((name) => isAmount(name)) ? across : null;
}

/**
 * The entries of a table with price points down its side, as `{ products, point, text }`. Games or
 * categories may stand along its top; if not, `columns` gives each column's products. Any other
 * table gives nothing.
 */
export function namedEntries(rows, draft, columns) {
  const pointOf = (row) => placeOf(row[0], facts.points);
  const hasHeadings = pointOf(rows[0]) < 0;
  const body = rows.slice(hasHeadings ? 1 : 0);
  // Names that are numbers, such as section 101, cannot be told from prices without headings.
  if (!hasHeadings && rows.every((row) => isAmount(row[0]))) return null;
  const across = hasHeadings ? rows[0].slice(1).map((name) => productsNamed(name, draft)) : columns;
  const fits = (row) => pointOf(row) >= 0 && row.length > 1 && row.slice(1).every((text, n) => !text || across[n]);
  if (!body.length || !body.every(fits)) return null;
  return body.flatMap((row) => row.slice(1).map((text, n) => ({ products: across[n], point: pointOf(row), text })));
}

/** What "+5%", "-2" or "3" does to a price. */
export function readChange(text) {
  const [, sign, size, unit] = /^\s*([-+−–]?)(.*?)(%?)\s*$/s.exec(text);
  if (!isAmount(size)) throw new Problem("Write a change such as +5%, -10% or +2.50.");
  const by = readAmount(size) * (sign && sign !== "+" ? -1 : 1);
  return (value) => toCents(unit ? value * (1 + by / 100) : value + by);
}
