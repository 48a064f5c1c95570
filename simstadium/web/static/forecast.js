// The forecast of a sale in progress.

import { $, counted, html, notes, percent, span } from "./common.js";
import { HOW_TO_TRUST } from "./constraints.js";
import { fileOf, reportFrame, run } from "./work.js";

const DOWNLOADS = { "prices.csv": "All prices", "changes.csv": "The changes", "report.html": "The report" };

/** Whether it got as far as showing a forecast. */
export async function forecast(start) {
  $("forecast-result").hidden = true; // If this one fails, the last must not pass for it.
  const job = await run("Forecasting the rest of the sale", start);
  if (!job) return false;
  const { gain, low, changes, held: isHeld, notes: said } = job.result;
  const interval = low === null ? "" : ` (95% interval ${span(job.result)})`;
  $("forecast-summary").textContent = changes
    ? `Changing ${counted(changes, "price")} now would gain ${percent(gain, 2)} on the rest of the sale${interval}.`
    : isHeld ? `No price changes, because the fit is unsound. ${HOW_TO_TRUST}` : "No price is worth changing now.";
  const link = ([name, text]) => [html("a", { class: "button", href: fileOf(job, name), download: `forecast-${name}` }, text), " "];
  $("forecast-files").replaceChildren("Download: ", ...Object.entries(DOWNLOADS).flatMap(link));
  $("forecast-body").replaceChildren(notes("Notes", said, false), reportFrame(job, "The forecast's report"));
  $("forecast-result").hidden = false;
  return true;
}
