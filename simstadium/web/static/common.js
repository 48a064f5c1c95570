// What both pages share: elements, numbers, and calls to the server.

export const facts = JSON.parse(document.getElementById("facts").textContent);
export const $ = (id) => document.getElementById(id);

// Elements. Text only ever goes in as text, so that a name in a user's file cannot become markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function notes(title, lines, isOpen = true) {
  if (!lines.length) return "";
  const list = html("ul", {}, lines.map((line) => html("li", {}, line)));
  return html("details", { class: "notes", open: isOpen }, html("summary", {}, `${title} (${lines.length})`), list);
}

// Numbers, written as the reports write them.

const formats = [0, 1, 2].map(
  (digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

export const amount = (value, digits = 0) => (value == null ? "–" : formats[digits].format(value));

export function signed(value, digits = 0) {
  if (value == null) return "–";
  const size = amount(Math.abs(value), digits);
  return /[1-9]/.test(size) ? (value < 0 ? "−" : "+") + size : size;
}

export const percent = (share, digits = 1) => (share == null ? "–" : `${signed(100 * share, digits)}%`);
export const share = (value) => (value == null ? "–" : `${amount(100 * value)}%`);
export const span = ({ low, high }) => (low == null ? "–" : `${percent(low, 2)} to ${percent(high, 2)}`);
export const counted = (count, thing) => `${amount(count)} ${thing}${count === 1 ? "" : "s"}`;
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const ratio = (part, whole) => (whole ? part / whole : null);
export const change = (now, before) => (before ? now / before - 1 : null);
export const range = (from, to) => Array.from({ length: to - from }, (_, n) => from + n);

/** Whether two values have the same content. */
export function same(one, other) {
  if (one === other) return true;
  if (!one || !other || typeof one !== "object" || typeof other !== "object") return false;
  const keys = Object.keys(one);
  return keys.length === Object.keys(other).length && keys.every((key) => same(one[key], other[key]));
}

/** Something that the user can put right. Its message says how. */
export class Problem extends Error {}

const fromDecimalComma = (text) => text.replaceAll(".", "").replace(",", ".");
const WITH_DECIMAL_COMMA = [/^(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?$/, fromDecimalComma];
const SPELLINGS = [
  [/^(\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})?(\.\d*)?$/, (text) => text.replaceAll(",", "")],
  [/^(\d+|[1-9]\d{0,2}(\.\d{3})+)?,\d{0,2}$/, fromDecimalComma],
];

/**
 * An amount as people and spreadsheets write one: 40, $1,250.50, 1.250,50 € or CHF 1'250. If the
 * `decimalMark` is known, it decides whether 42,525 and 42.525 have decimals or thousands.
 */
export function readAmount(given, decimalMark = "") {
  const quoted = `“${given.trim().slice(0, 30)}”`;
  const text = given
    .normalize("NFKC")
    .trim()
    .replace(/^(?:[A-Z]{1,2}(?=\$))|^(?:USD|EUR|GBP|CAD|AUD|CHF|kr\.?)|(?:USD|EUR|GBP|CAD|AUD|CHF|kr\.?|zł|Kč)$|^\p{Sc}|\p{Sc}$/gu, "")
    .replace(/^\p{Sc}/u, "")
    .replace(/(?<=\d)[ '’](?=\d{3}(\D|$))/g, "")
    .trim();
  if (!given.trim()) throw new Problem("This is blank. Write a number such as 42.50.");
  if (/^[-−]\s*\p{Sc}?\d/u.test(text)) throw new Problem(`${quoted} is below zero. Write 0 or more.`);
  if (!decimalMark && /^[1-9]\d{0,2}\.\d{3}$/.test(text)) {
    throw new Problem(`${quoted} could be two amounts. Write it with two decimals, or without a thousands mark.`);
  }
  const spellings = decimalMark === "," ? [WITH_DECIMAL_COMMA, ...SPELLINGS] : SPELLINGS;
  const spelling = /\d/.test(text) && spellings.find(([pattern]) => pattern.test(text));
  if (!spelling) throw new Problem(`${quoted} is not a number. Write one such as 42.50.`);
  const value = Number(spelling[1](text));
  if (value > facts.limits.price) throw new Problem(`${quoted} is past the limit of ${amount(facts.limits.price)}.`);
  return value;
}

// The server.

export const address = (path) => `/${facts.token}/${path}`;

/** The server cannot be reached, and the page already says so. */
export class Stopped extends Error {}

function showStopped(isStopped) {
  $("stopped").hidden = !isStopped;
  document.body.classList.toggle("stopped", isStopped);
}

/** The reply's JSON, or else its file. With a body the request is a POST. */
export async function ask(path, body, options = {}) {
  const isRaw = body === undefined || body instanceof Blob;
  let reply, content;
  try {
    const method = body === undefined ? "GET" : "POST";
    reply = await fetch(address(path), { method, body: isRaw ? body : JSON.stringify(body), ...options });
    const isJson = reply.headers.get("content-type") === "application/json";
    content = await (isJson ? reply.json() : reply.ok ? reply.blob() : reply.text());
  } catch (error) {
    if (error.name === "AbortError") throw error;
  }
  // A server that was started again has a new token, and refuses ours.
  showStopped(content === undefined || reply.status === 403);
  if (content === undefined || reply.status === 403) throw new Stopped();
  if (!reply.ok) throw new Problem(reply.status < 500 ? content : "This is a fault in simstadium. The terminal has details.");
  if (content.problem) throw new Problem(content.problem);
  if (!(content instanceof Blob)) return content;
  const name = /UTF-8''(.*)/.exec(reply.headers.get("content-disposition"))?.[1] ?? "";
  return new File([content], decodeURIComponent(name));
}

export const askScenario = (path, body, options) => ask(`scenarios/${facts.key}/${path}`, body, options);

/** Run `work`, and give any problem's message to `tell`. */
export async function trying(tell, work) {
  try {
    await work();
  } catch (error) {
    if (error instanceof Problem) tell(error.message);
    else if (!(error instanceof Stopped) && error.name !== "AbortError") throw error;
  }
}

/** Questions of which only the newest matters. A reply to an earlier one is dropped. */
export class Newest {
  #controller = new AbortController();

  withdraw() {
    this.#controller.abort();
    this.#controller = new AbortController();
  }

  async ask(path, body, delay = 0) {
    this.withdraw();
    const { signal } = this.#controller;
    if (delay) await pause(delay);
    const answer = await askScenario(path, body, { signal });
    signal.throwIfAborted();
    return answer;
  }
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export function showNotice(message) {
  $("notice").hidden = !message;
  setText($("notice"), message);
}

export function download(file, name = file.name) {
  const href = URL.createObjectURL(file);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
