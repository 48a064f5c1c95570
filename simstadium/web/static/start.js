// The page without a scenario: choose one, or fit one from exports.

import { $, amount, ask, facts, notes, trying } from "./common.js";
import { complain, fileOf, hide, onFiles, reportFrame, run, showBusy, startOnFiles } from "./work.js";

function open(key) {
  showBusy("Opening. The first time, compiling takes up to a minute.");
  return trying(complain, async () => {
    try {
      await ask(`scenarios/${key}/open`, {});
    } finally {
      hide();
    }
    location.assign(`/?token=${facts.token}&scenario=${key}`);
  });
}

async function fit(start) {
  const job = await run("Fitting your exports", start);
  if (!job) return;
  const { result } = job;
  if (!result.fitted) return open(result.scenario);
  $("fitted").hidden = false;
  $("fitted-name").textContent = `${result.name} is fitted, and the fit is ${result.verdict}`;
  $("fitted-summary").textContent = `Read ${amount(result.tickets)} tickets and revenue ${amount(result.revenue, 2)}.`;
  $("fitted-scenario").href = fileOf(job, "scenario.toml");
  $("fitted-open").onclick = () => open(result.scenario);
  $("fitted-notes").replaceChildren(
    notes("Warnings", [...result.warnings, ...result.notes]),
    notes("Assumed", result.assumptions, false),
    reportFrame(job, "The fit report"),
  );
  $("fitted-name").focus();
}

for (const link of document.querySelectorAll("a[data-key]")) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    open(link.dataset.key);
  });
}

onFiles((files, label) => fit((signal) => startOnFiles({ kind: "fit", label }, files, signal)));
if (facts.job) fit(() => facts.job);
