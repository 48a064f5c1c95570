// The form of constraints.

import { $, Problem, amount, facts, readAmount, same, setText, sum } from "./common.js";

const LABELS = {
  max_change: "the largest change",
  max_season_increase: "the largest season rise",
  min_total_attendance: "the least attendance",
  floor: "the lowest price",
  ceiling: "the highest price",
  price_order: "the order of seats",
  game_order: "the order of categories",
  season_discount: "season prices that follow their games",
  plan_cap: "a plan's price against its games'",
  locked: "the lock",
};

export const HOW_TO_TRUST = "To overrule that, tick “Trust this unsound fit” under Constraints.";

/** The search's refusal, which speaks of a policy's keys, for someone who sees only the form. */
export function inTheFormsWords(message, draft) {
  const reason = message.replace(/^the policy: (constraints: )?(infeasible: )?/, "");
  if (reason === message) return message;
  if (reason.startsWith("no_loss_share")) {
    return "With these locks and constraints, all prices found lose in the bad cases. Relax them, or seek the most expected revenue.";
  }
  if (reason.startsWith("nothing bounds")) return "Nothing bounds the prices. Give a largest change.";
  const mayHaveMoved = reason.includes("max_change") && !same(draft.categories, facts.today.categories);
  const words = reason.replace(new RegExp(`\\b(${Object.keys(LABELS).join("|")})(?= \\()`, "g"), (key) => LABELS[key]);
  return `The search has no answer: ${words.replaceAll(" >= ", " ≥ ")}${mayHaveMoved ? " A game that changes category may need a larger change." : ""}`;
}

export class ConstraintForm {
  #history;
  #fields = [...$("search").elements].filter((field) => field.name);
  #problems = new Map(); // By field: why its text is no setting.
  #typing = null;
  #shortfall = "";

  constructor(history) {
    this.#history = history;
    $("search").addEventListener("input", ({ target }) => this.#take(target));
    $("search").addEventListener("focusout", () => (this.#typing = null));
  }

  /** Whether every field makes sense. If not, the first that does not gets the focus. */
  check() {
    const [first] = this.#problems.keys();
    first?.focus();
    return !first;
  }

  forgetTyping() {
    this.#problems.clear();
    this.#typing = null;
  }

  render() {
    const { settings } = this.#history.draft;
    for (const field of this.#fields) {
      field.setAttribute("aria-invalid", this.#problems.has(field));
      if (field.type === "checkbox") field.checked = settings[field.name];
      else if (!this.#problems.has(field) && this.#typing?.field !== field) field.value = settings[field.name] ?? "";
    }
    setText($("form-problem"), [...this.#problems.values(), this.#shortfall].join(" ").trim());
  }

  /** Attendance belongs to no one price, so its constraint is marked here. */
  showFigures(figures, { settings }) {
    const loss = settings.max_attendance_loss;
    const least = loss === null ? 0 : Math.floor(sum(facts.figuresToday.attendance) * (1 - loss / 100));
    const isShort = sum(figures.attendance) < least;
    this.#shortfall = isShort ? `Attendance falls by more than ${loss}%, to under ${amount(least)}.` : "";
    $("attendance").classList.toggle("problem", isShort);
    this.render();
  }

  #take(field) {
    this.#problems.delete(field);
    this.#typing = field.type === "text" ? (this.#typing ?? { field }) : null;
    let setting = {};
    try {
      setting = { [field.name]: valueOf(field) };
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      this.#problems.set(field, `${field.labels[0].firstChild.textContent}: ${error.message}`);
    }
    this.#history.edit((draft) => ({ ...draft, settings: { ...draft.settings, ...setting } }), this.#typing);
  }
}

function valueOf(field) {
  if (field.type !== "text") return field.type === "checkbox" ? field.checked : field.value;
  if (!field.value.trim()) return null;
  if (!field.dataset.unit) return readAmount(field.value);
  const value = readAmount(field.value.replace(/(?<=\d)\s*%\s*$/, ""));
  if (value > 100) throw new Problem("Give at most 100%, or leave it blank for no limit.");
  return value;
}
