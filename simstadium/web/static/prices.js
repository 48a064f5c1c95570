// The page of a scenario: its parts, and how a change in the draft reaches them.

import {
  $, Newest, Problem, ask, askScenario, counted, download, facts, pause, percent, same, setText, showNotice, trying,
} from "./common.js";
import { Comparison } from "./compare.js";
import { ConstraintForm, HOW_TO_TRUST, inTheFormsWords } from "./constraints.js";
import { GAMES, History, PLANS, POINTS, cellsOf, changedCells, discountsInWords, question, samePrices, today } from "./draft.js";
import { showCheck, showFigures, showInterval } from "./effects.js";
import { forecast } from "./forecast.js";
import { GameList } from "./games.js";
import { Grid } from "./grid.js";
import { StadiumMap } from "./map.js";
import { announce, complain, emptied, inMemory, onFiles, run, startOnFiles } from "./work.js";

const MOST_GAMES_SHOWN = 10; // With more, the grid opens by category.
const PAUSE_IN_TYPING = 200; // Milliseconds before the slower interval is asked for.
const TABS = ["prices", "compare", "forecast"];

// What this tab last showed. After a reload it may be a keystroke ahead of the server's copy.
const memory = {
  key: `simstadium ${facts.token} ${facts.fingerprint}`,
  read() {
    try {
      return JSON.parse(sessionStorage.getItem(this.key)) ?? {};
    } catch {
      return {};
    }
  },
  write(more) {
    try {
      sessionStorage.setItem(this.key, JSON.stringify({ ...this.read(), ...more }));
    } catch {
      // A browser may forbid it, and the server's copy will do.
    }
  },
};

const history = new History({ discounts: {}, ...(memory.read().draft ?? facts.kept.working ?? today) });
const map = new StadiumMap();
const form = new ConstraintForm(history);
const games = new GameList(history, forgetTyping);
const grid = new Grid(history, { selected: (shown) => map.follow(shown), read: readPriceList, moved: forgetTyping });
const comparison = new Comparison(history, { open: openDraft, changed: showSaved });

function forgetTyping() {
  grid.forgetTyping();
  form.forgetTyping();
}

// Figures

const [fast, slow] = [new Newest(), new Newest()];
let asked = null;
let intervalIsFor = null;

function render() {
  const { draft } = history;
  for (const part of [grid, games, form]) part.render();
  showCheck(draft);
  if (facts.priceTypes.length) setText($("discounts"), `These are list prices, which the other price types follow: ${discountsInWords(draft)}.`);
  $("undo").setAttribute("aria-disabled", !history.canUndo);
  $("redo").setAttribute("aria-disabled", !history.canRedo);
  if (document.activeElement !== $("draft-name")) $("draft-name").value = draft.name ?? "";
  showSaved();
}

function show(figures, draft) {
  showFigures(figures);
  for (const part of [grid, games, form]) part.showFigures(figures, draft);
  map.show(draft, figures);
  $("effects").setAttribute("aria-busy", "false");
}

function refresh() {
  const { draft } = history;
  if (same(question(draft), asked)) return;
  asked = question(draft);
  $("effects").setAttribute("aria-busy", "true");
  if (!(intervalIsFor && samePrices(draft, intervalIsFor))) {
    intervalIsFor = null;
    $("interval").ariaBusy = $("interval-bar").ariaBusy = "true";
  }
  slow.withdraw();
  trying(complain, async () => {
    const figures = await fast.ask("figures", draft);
    show(figures, draft);
    if (intervalIsFor) return;
    const interval = samePrices(draft, today) ? null : await slow.ask("interval", draft, PAUSE_IN_TYPING);
    intervalIsFor = draft;
    showInterval(interval, figures.gain);
    $("interval").ariaBusy = $("interval-bar").ariaBusy = "false";
    setText($("spoken"), `Gain ${percent(figures.gain, 2)}. ${$("interval").textContent}.`);
  });
}

// Keeping the draft. One request runs at a time, so that an old draft cannot land on a newer one.

let kept = facts.kept.working ?? today;

async function keep() {
  memory.write({ draft: history.draft });
  if ($("saving").ariaBusy === "true") return;
  $("saving").ariaBusy = "true";
  await trying(showNotice, async () => {
    while (!same(kept, history.draft)) {
      await pause(PAUSE_IN_TYPING);
      const { draft } = history;
      await askScenario("working", draft);
      kept = draft;
    }
  });
  $("saving").ariaBusy = "false";
}

addEventListener("pagehide", () => {
  if (!same(kept, history.draft)) trying(showNotice, () => askScenario("working", history.draft, { keepalive: true }));
});

history.addEventListener("change", () => {
  refresh();
  render();
  keep();
});

// Editing

function step(change) {
  forgetTyping();
  change();
  render();
}

$("undo").onclick = () => step(() => history.undo());
$("redo").onclick = () => step(() => history.redo());
$("reset").onclick = () => step(() => history.replace(({ settings }) => ({ ...today, settings })));
$("import").onclick = () => $("price-list").click();
$("price-list").onchange = ({ target }) => emptied(target).forEach(readPriceList);

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const hasOwnUndo = event.target.matches("#change:not(.applied), #draft-name");
  if (key === "escape" && $("downloads").open) closeDownloads();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || hasOwnUndo || !["z", "y"].includes(key)) return;
  event.preventDefault();
  $(key === "y" || event.shiftKey ? "redo" : "undo").click();
});

function readPriceList(file) {
  const tell = (message) => grid.say(`${message} Nothing has changed.`, true);
  return trying(tell, async () => {
    const most = facts.limits.priceListMegabytes;
    if (file.size > most * 2 ** 20) throw new Problem(`A price list must be under ${most} MB.`);
    const query = file.name ? `?name=${encodeURIComponent(file.name)}` : "";
    const { prices, discounts, notes } = await askScenario(`read${query}`, await inMemory(file));
    const cells = cellsOf([...GAMES, ...PLANS], POINTS);
    grid.setMany(cells.map(([product, point]) => [product, point, prices[product][point]]), notes, { discounts });
  });
}

// Jobs. Each is about the draft as it was when the job began, which the user may have left since.

const JOBS = {
  async optimise(start, draft) {
    const job = await run("Searching for the best prices", start, (message) => inTheFormsWords(message, draft));
    if (!job) return;
    const { prices, discounts, categories } = job.result;
    const found = { ...draft, prices, discounts, searched: facts.fingerprint, searched_in: categories, check: null };
    const use = () => step(() => history.replace(({ name }) => ({ ...found, name })));
    if (!same(question(draft), question(history.draft))) {
      return announce("The search has ended, but you have changed the draft since it began.", { action: "Use its prices", onAction: use });
    }
    use();
    const count = changedCells(found).length;
    const terms = same(discounts, {}) ? "" : ` The discounts are now: ${discountsInWords(found)}.`;
    if (!count && !terms) return announce("The search keeps today's prices: no change that is allowed would gain enough.");
    announce(`The search is done: ${counted(count, "price")} now differ${count === 1 ? "s" : ""} from today's.${terms} Undo takes it back.`);
  },

  async check(start, draft) {
    const job = await run("Simulating seasons at both price lists", start);
    if (!job) return;
    const check = { scenario: facts.fingerprint, ...job.result.check };
    if (samePrices(draft, history.draft)) history.annotate({ check });
    else {
      const onAction = () => step(() => history.replace(() => ({ ...draft, check })));
      announce(`The prices that you had when the check began gain ${percent(check.gain, 2)}.`, { action: "Go back to them", onAction });
    }
    await trying(complain, () => comparison.catchUp());
    for (const saved of comparison.saved.filter((each) => samePrices(each, draft))) {
      await trying(complain, () => comparison.save({ ...saved, check }));
    }
  },

  async report(start) {
    const job = await run("Writing the report", start);
    if (job) await trying(complain, async () => download(await ask(`jobs/${job.key}/files/report.html`), job.result.name));
  },

  async forecast(start) {
    if (!(await forecast(start))) return;
    if ($("forecast").hidden) announce("The forecast is ready.", { action: "Show it", onAction: () => showTab("forecast") });
    else $("forecast-title").focus();
  },
};

function startJob(kind) {
  const { draft } = history;
  return JOBS[kind](() => askScenario(`jobs/${kind}`, draft), draft);
}

$("search").onsubmit = (event) => event.preventDefault();
$("optimise").onclick = () => {
  const { aim, trust_fit: isTrusted } = history.draft.settings;
  // The search would only put today's prices in place of the draft's.
  if (facts.isUnsound && aim === "cautious" && !isTrusted) return announce(`No cautious search is made, because the fit is unsound. ${HOW_TO_TRUST}`);
  return form.check() && startJob("optimise");
};
$("check").onclick = () => startJob("check");
$("report").onclick = () => startJob("report");

onFiles((files, folder, target) => {
  if (target?.closest?.("#editor") && files.length === 1 && !folder) return readPriceList(files[0]);
  showTab("forecast");
  const draft = $("opened-at-draft").checked ? history.draft : null;
  const { trust_fit } = history.draft.settings;
  JOBS.forecast((signal) => startOnFiles({ kind: "forecast", scenario: facts.key, draft, trust_fit }, files, signal));
});

// Saving and downloading

function showSaved() {
  const { draft } = history;
  const namesake = comparison.saved.find(({ name }) => name === draft.name);
  setText($("save"), !namesake ? "Save" : same(question(namesake), question(draft)) ? "Saved" : "Replace");
  setText($("tab-compare"), comparison.saved.length ? `Compare (${comparison.saved.length})` : "Compare");
  if (!$("compare").hidden) comparison.render();
}

function openDraft(draft) {
  step(() => history.replace(() => draft));
  showTab("prices");
  $("tab-prices").focus();
}

$("draft-name").oninput = ({ target }) => {
  const name = target.value.toWellFormed().replace(/[\p{Cc}\s]/gu, " ").trim();
  history.rename(name || null);
};

$("saving").onsubmit = (event) => {
  event.preventDefault();
  trying(complain, async () => {
    const { draft } = history;
    const mayReplace = comparison.has(draft.name);
    await comparison.catchUp();
    if (!mayReplace && comparison.has(draft.name)) {
      throw new Problem(`Another tab has saved a draft as “${draft.name}”. Change the name, or save again to replace it.`);
    }
    let number = 1;
    while (comparison.has(`Draft ${number}`)) number += 1;
    if (!history.draft.name) history.rename(($("draft-name").value = `Draft ${number}`));
    await comparison.save({ ...draft, name: draft.name ?? history.draft.name });
  });
};

function closeDownloads() {
  if ($("downloads").contains(document.activeElement)) $("downloads").firstElementChild.focus();
  $("downloads").open = false;
}

addEventListener("click", ({ target }) => target.closest("#downloads > summary") || closeDownloads());
for (const button of document.querySelectorAll("[data-download]")) {
  button.onclick = () => trying(complain, async () => download(await askScenario(`download/${button.dataset.download}`, history.draft)));
}

// Views

function showTab(shown) {
  for (const tab of TABS) {
    $(tab).hidden = tab !== shown;
    $(`tab-${tab}`).setAttribute("aria-selected", tab === shown);
    $(`tab-${tab}`).tabIndex = tab === shown ? 0 : -1;
  }
  $("effects").hidden = shown !== "prices";
  memory.write({ tab: shown });
  if (shown === "compare") trying(complain, () => comparison.catchUp());
  showSaved();
}

TABS.forEach((tab, n) => {
  $(`tab-${tab}`).onclick = () => showTab(tab);
  $(`tab-${tab}`).onkeydown = ({ key }) => {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!way) return;
    const next = TABS.at((n + way) % TABS.length);
    showTab(next);
    $(`tab-${next}`).focus();
  };
});

function choice(name, usual, choose) {
  const first = memory.read()[name] ?? usual;
  for (const radio of document.getElementsByName(name)) {
    radio.checked = radio.value === first;
    radio.onchange = () => (memory.write({ [name]: radio.value }), choose(radio.value));
  }
  choose(first);
}

const hasFewCategories = today.categories.length < GAMES.length;
choice("view", GAMES.length > MOST_GAMES_SHOWN && hasFewCategories ? "category" : "game", (view) => {
  grid.view = view;
  $("games").hidden = view === "game"; // The grid then has each game's category and fill itself.
});
choice("map", "price", (mode) => (map.mode = mode));
if (same(question(history.draft), question(today))) show(facts.figuresToday, today);
trying(complain, () => askScenario("interval", today)); // The first one takes seconds, so it is got over with.
showTab(memory.read().tab ?? "prices");
history.dispatchEvent(new Event("change"));
if (facts.job) JOBS[facts.job.kind](() => facts.job, facts.job.draft);
