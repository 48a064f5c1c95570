// Each game's fill and category, in the grid and in the list of games.

import { $, facts, html, ratio, setText, share, signed, sum } from "./common.js";
import { GAMES, categoryOf, productName, withGameIn } from "./draft.js";

const OWN = "own";

export const fillOf = (figures, games) =>
  ratio(sum(games.map((game) => figures.attendance[game])), sum(games.flatMap((game) => facts.capacity[game])));

/** The fill of some games, with a tick at today's. */
export class FillBar {
  #games;
  #today;
  #parts = [html("strong"), html("small"), html("i")];

  constructor(games) {
    [this.#games, this.#today] = [games, fillOf(facts.figuresToday, games)];
    const [value, moved, bar] = this.#parts;
    const tick = html("u");
    tick.style.left = share(this.#today ?? 0);
    const title = `Today's fill is ${share(this.#today)}`;
    this.node = html("div", { class: "fill", title }, moved, value, html("span", { class: "bar" }, bar, tick));
  }

  show(figures) {
    const [value, moved, bar] = this.#parts;
    const fill = fillOf(figures, this.#games);
    const points = signed(100 * (fill - this.#today), 1);
    setText(value, share(fill));
    setText(moved, points === "0.0" ? "" : points);
    bar.style.width = `${100 * (fill ?? 0)}%`;
  }
}

export function categoryChooser(history, game, place, beforeMove) {
  const { categories } = history.draft;
  const current = categoryOf(history.draft, game);
  const options = categories.map((each, n) => html("option", { value: n, selected: each === current }, each.name));
  if (current.games.length > 1) options.push(html("option", { value: OWN }, "Its own"));
  const onchange = ({ target }) => {
    beforeMove();
    history.edit((draft) => withGameIn(draft, game, target.value === OWN ? null : categories[target.value].name));
  };
  const label = `Category of ${productName(game)}`;
  return html("select", { id: `${place}-category-${game}`, "aria-label": label, title: label, onchange }, options);
}

export class GameList {
  #history;
  #beforeMove;
  #layout = "";
  #fills = GAMES.map((game) => new FillBar([game]));

  constructor(history, beforeMove) {
    [this.#history, this.#beforeMove] = [history, beforeMove];
  }

  render() {
    const layout = JSON.stringify(this.#history.draft.categories);
    if (layout === this.#layout) return;
    this.#layout = layout;
    const focused = $("game-list").contains(document.activeElement) && document.activeElement.id;
    const item = (game) => {
      const name = html("span", { title: productName(game) }, productName(game));
      return html("li", {}, name, categoryChooser(this.#history, game, "list", this.#beforeMove), this.#fills[game].node);
    };
    $("game-list").replaceChildren(...GAMES.map(item));
    if (focused) $(focused).focus();
  }

  showFigures(figures) {
    for (const fill of this.#fills) fill.show(figures);
  }
}
