// What was heard, and the form that says what to separate.
import { byId, element, option } from "./dom.js";
import { guarded } from "./notices.js";

const card = byId("request");
const form = card.querySelector("form");
const fields = form.elements;

function listed(text) {
  const names = text.split(/[,;]/).map((name) => name.trim()).filter(Boolean);
  return names.length ? names : null;
}

function seconds(text) {
  const plain = text.trim().replace(",", ".");
  if (!plain) return null;
  if (!/^(\d+:){0,2}\d+(\.\d*)?$/.test(plain)) {
    throw new Error(`“${text}” is not a time. Give seconds, or minutes and seconds as in 1:30.`);
  }
  return plain.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
}

function typed(time) {
  if (!time) return "";
  const rest = Number((time % 60).toFixed(3));
  return `${Math.floor(time / 60)}:${rest < 10 ? "0" : ""}${rest}`;
}

export function setUpRequest(project, instruments) {
  const names = byId("instrument-names");
  names.append(option("", "Choose…"), ...instruments.map((name) => option(name, name)));
  byId("add-instrument").onclick = () => {
    if (!names.value) return;
    fields.instruments.value = [...(listed(fields.instruments.value) ?? []), names.value].join(", ");
  };
  byId("drop-score").onclick = () => project.send(["score"], "DELETE");
  let guessed = null; // the instruments that were only heard, as the form was filled in with them
  const submit = guarded(() => {
    const count = Number(fields.n_sources.value) || null;
    const isGuess = fields.instruments.value === guessed;
    return project.act("separate", {
      instruments: isGuess ? null : listed(fields.instruments.value),
      n_sources: count,
      parts: listed(fields.parts.value),
      align: fields.align.checked,
      start: seconds(fields.start.value),
      end: seconds(fields.end.value),
    });
  });
  byId("by-notes").onclick = () => {
    const { settings, players } = project.work.run;
    const instruments = settings.instruments ?? players.map((player) => player.instrument ?? "other");
    project.act("separate", { ...settings, instruments, by_notes: true });
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    submit();
  };

  let shown = {};
  project.addEventListener("work", () => {
    const { work, id } = project;
    if (!work) return;
    const { run, score } = work;
    const isOther = shown.id !== id || shown.run !== run?.id;
    if (isOther) guessed = fill(run, score);
    else if (score !== shown.score) {
      card.open = true;
      fields.n_sources.value = "";
      fields.align.checked = isWritten(score);
      if (fields.instruments.value === guessed) fields.instruments.value = "";
    }
    shown = { id, run: run?.id, score };
    showScore(score);
    byId("separate").textContent = run ? "Separate again" : "Separate";
    byId("again").textContent = work.is_corrected
      ? "This sets your corrections aside. Undo brings them back."
      : "";
    if (isOther && !run) setTimeout(() => byId("separate").focus());
  });
  project.addEventListener("status", () => {
    byId("separate").disabled = project.job?.kind === "separate";
  });
}

// A table of notes mostly has the recording's own times, and a written score does not.
const isWritten = (score) => !/\.([ct]sv|txt)$/i.test(score ?? "");

function fill(run, score) {
  const settings = run?.settings ?? { align: isWritten(score) };
  const heard = (score ? [] : (run?.players ?? [])).map((player) => player.instrument ?? "other");
  const guessed = settings.instruments ? null : heard.join(", ");
  fields.instruments.value = guessed ?? settings.instruments.join(", ");
  fields.n_sources.value = settings.n_sources ?? "";
  fields.parts.value = settings.parts?.join(", ") ?? "";
  fields.align.checked = settings.align;
  fields.start.value = typed(settings.start);
  fields.end.value = typed(settings.end);
  card.open = !run;
  card.querySelector("summary").textContent = run
    ? "Change the instruments or the score"
    : "Instruments and score, if you know them";
  byId("heard").hidden = !run;
  const words = run?.heard.replace(/^counted [^;]*; |; source-1 is .*/g, "");
  byId("heard").firstElementChild.textContent = words ? `What was heard: ${words}.` : "";
  byId("remarks").replaceChildren(...(run?.remarks ?? []).map((text) => element("li", {}, text)));
  return guessed;
}

function showScore(score) {
  byId("score-name").textContent = score ? `Score: ${score}` : "A score is optional, but it helps.";
  byId("add-score").hidden = Boolean(score);
  for (const part of [byId("drop-score"), ...form.querySelectorAll(".with-score")]) part.hidden = !score;
}
