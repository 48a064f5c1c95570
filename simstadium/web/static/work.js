// Long work: dropping files, following a job, and the bar that shows how it goes.

import { $, Problem, Stopped, address, ask, facts, html, pause, setText } from "./common.js";

const READABLE = /\.(csv|tsv|txt|parquet|xls[xmb]?|ods|zip|toml)$/i;
const SECONDS_SHOWN = 8;

let isWorking = false;
let fading;
let complaintEnds = 0; // Until then, a running job does not write over a complaint.

function show(kind, text, { action, onAction, close = "Close", onClose = hide } = {}) {
  clearTimeout(fading);
  complaintEnds = 0;
  $("work").hidden = false;
  $("work").className = kind;
  setText($("work-text"), text);
  $("work-progress").hidden = kind !== "running";
  showProgress(0, 0);
  $("work-action").hidden = !action;
  setText($("work-action"), action ?? "");
  $("work-action").onclick = () => (hide(), onAction());
  $("work-close").hidden = !close;
  setText($("work-close"), close);
  $("work-close").onclick = onClose;
}

/** Without steps to count, the bar swings to and fro, unless the user has asked for less motion. */
function showProgress(done, total) {
  if (total > 1) $("work-progress").value = done / total;
  else if (matchMedia("(prefers-reduced-motion)").matches) $("work-progress").value = 0;
  else $("work-progress").removeAttribute("value");
}

export function hide() {
  $("work").hidden = true;
}

/** A message that goes by itself, unless it offers something to do. */
export function announce(text, options) {
  if (isWorking) return;
  show("done", text, options);
  if (!options) fading = setTimeout(hide, SECONDS_SHOWN * 1000);
}

export const showBusy = (text) => isWorking || show("running", text, { close: "" });

export function complain(text) {
  if (!isWorking) return show("failed", text);
  setText($("work-text"), text);
  complaintEnds = performance.now() + SECONDS_SHOWN * 1000;
}

function setWorking(working) {
  isWorking = working;
  // A disabled button would lose the keyboard's focus.
  for (const button of document.querySelectorAll("[data-job]")) button.setAttribute("aria-disabled", working);
}

/**
 * Start a job and follow it to its end. `start` is given a signal that says when the user cancels,
 * and returns the job. The result is the finished job, or nothing if it failed or was cancelled.
 */
export async function run(title, start, explain = (message) => message) {
  if (isWorking) return complain("Other work is running. Wait for it, or cancel it.");
  const cancelling = new AbortController();
  show("running", title, { close: "Cancel", onClose: () => cancelling.abort() });
  setWorking(true);
  let job;
  try {
    job = await start(cancelling.signal);
    while (job.state === "running") {
      const [task, done, total] = job.progress;
      const isPlain = !total || /^(Optimising|Simulating)/.test(task);
      const text = isPlain ? title : `${title}: ${task[0].toLowerCase()}${task.slice(1)}`;
      if (performance.now() >= complaintEnds) setText($("work-text"), text);
      showProgress(done, total);
      await pause(250);
      job = await (cancelling.signal.aborted ? ask(`jobs/${job.key}/cancel`, {}) : ask(`jobs/${job.key}`));
    }
  } catch (error) {
    if (error instanceof Problem) job = { state: "failed", message: error.message };
    else if (error instanceof Stopped) return;
    else if (error.name !== "AbortError") throw error;
  } finally {
    setWorking(false);
    hide();
  }
  if (cancelling.signal.aborted || job.state === "cancelled") announce("Cancelled. Nothing has changed.");
  else if (job.state === "failed") complain(explain(job.message));
  else return job;
}

export const fileOf = (job, name) => address(`jobs/${job.key}/files/${name}`);

export const reportFrame = (job, title) =>
  html("iframe", { class: "report", title, src: fileOf(job, "report.html") });

/** Send dropped files, and start a job on them. */
export async function startOnFiles(order, files, signal) {
  const { megabytes, files: most } = facts.limits;
  if (!files.length) throw new Problem("There is no table in that folder. Drop CSV files or workbooks.");
  if (files.length > most) throw new Problem(`This is past the limit of ${most} files. Drop fewer.`);
  if (files.reduce((size, file) => size + file.size, 0) > megabytes * 2 ** 20) {
    throw new Problem(`The files are past the limit of ${megabytes} MB. Use the command line.`);
  }
  const { upload } = await ask("uploads", {});
  for (const file of files) {
    await ask(`uploads/${upload}?name=${encodeURIComponent(file.name)}`, await inMemory(file), { signal });
  }
  return ask("jobs", { ...order, upload });
}

/** A file that cannot be read would otherwise look like a server that has stopped. */
export async function inMemory(file) {
  try {
    return new Blob([await file.arrayBuffer()]);
  } catch {
    throw new Problem(`${file.name}: cannot be read. Close it in any other program, and try again.`);
  }
}

const isReadable = (file) => READABLE.test(file.name) && !/^(\.|~\$)/.test(file.name);

/** As on the command line, a folder stands for the files in it, and not for those further down. */
async function filesIn(folder) {
  const reader = folder.createReader();
  const entries = [];
  for (let more; (more = await new Promise((...ends) => reader.readEntries(...ends))).length; ) entries.push(...more);
  const wanted = entries.filter((entry) => entry.isFile && isReadable(entry));
  return Promise.all(wanted.map((entry) => new Promise((...ends) => entry.file(...ends))));
}

/** `take` is given the files that are dropped or chosen, their folder's name, and where they fell. */
export function onFiles(take) {
  for (const kind of ["files", "folder"]) $(`choose-${kind}`).onclick = () => $(kind).click();
  $("files").onchange = ({ target }) => take(emptied(target), "");
  $("folder").onchange = ({ target }) => {
    const files = emptied(target);
    const own = files.filter((file) => file.webkitRelativePath.split("/").length === 2 && isReadable(file));
    take(own, files[0]?.webkitRelativePath.split("/")[0] ?? "");
  };
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  const welcome = (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  for (const type of ["dragenter", "dragover"]) addEventListener(type, welcome);
  addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dragging"));
  addEventListener("drop", async (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
    const dropped = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    const files = await Promise.all(dropped.map(([entry, file]) => (entry?.isDirectory ? filesIn(entry) : file)));
    take(files.flat(), dropped.find(([entry]) => entry?.isDirectory)?.[0].name ?? "", event.target);
  });
}

/** The files of an input, which is cleared so that the same ones can be chosen again. */
export function emptied(input) {
  const files = [...input.files];
  input.value = "";
  return files;
}
