// The form that exports, and the files that it has made.
import { addressOf } from "./api.js";
import { byId, element, option } from "./dom.js";

const card = byId("export");
const form = card.querySelector("form");
const fields = form.elements;
const MP3_RATES = [8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000];

function optionsOf(listening) {
  const { transport, mixer } = listening;
  const decibels = (volume) => Math.max(20 * Math.log10(volume), -120);
  const loop = fields.loop.checked ? transport.loop : {};
  const part = fields.part.value;
  return {
    format: fields.format.value,
    each: part === "each",
    parts: /^\d+$/.test(part) ? [Number(part)] : [],
    form: part === "all" ? "front" : fields.form.value,
    gains: fields.volumes.checked ? mixer.gains.map(decibels) : null,
    tempo: fields.tempo.value / 100,
    transpose: Number(fields.transpose.value),
    start: loop.from,
    end: loop.to,
  };
}

function showFields() {
  for (const field of form.querySelectorAll("[data-for]")) {
    field.hidden = !field.dataset.for.includes(fields.kind.value);
  }
  fields.form.disabled = fields.part.value === "all";
}

function showFiles({ id, exports, work }) {
  const rows = Object.entries(exports).map(([folder, names]) => {
    const link = (name) =>
      element("a", { href: addressOf(id, "exports", folder, name), download: name }, name);
    return element("li", {}, element("strong", {}, folder), ...names.map(link));
  });
  byId("exported").replaceChildren(...rows);
  const where = `Click a file to save it. They are all in the folder exports of ${work.folder}.`;
  byId("export-place").textContent = rows.length ? where : "";
}

export function setUpExporting(project, listening) {
  byId("to-export").onclick = () => {
    card.scrollIntoView({ block: "center" });
    fields.kind.focus();
  };
  form.onchange = showFields;
  form.onsubmit = (event) => {
    event.preventDefault();
    project.act(fields.kind.value, optionsOf(listening));
  };
  let [shownRun, shownFiles] = [];
  project.addEventListener("work", () => {
    const run = project.work?.run;
    if (!run || run.id === shownRun) return;
    shownRun = run.id;
    byId("export-time").hidden = !run.by_notes;
    const players = run.players.map((player, index) => option(index, player.name));
    fields.part.replaceChildren(option("each", "each part"), ...players, option("all", "all together"));
    fields.format.value = MP3_RATES.includes(run.sample_rate) && run.shape[1] <= 2 ? "mp3" : "wav";
    showFields();
  });
  project.addEventListener("status", () => {
    form.querySelector("button").disabled = Boolean(project.job) && project.job.kind !== "correct";
    const files = JSON.stringify([project.id, project.exports]);
    if (files === shownFiles || !project.work) return;
    shownFiles = files;
    showFiles(project);
  });
}
