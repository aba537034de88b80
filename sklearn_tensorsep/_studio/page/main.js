// Puts the page together, and shows the screen that the address asks for.
import { byId } from "./dom.js";
import { Editor } from "./editor.js";
import { setUpExporting } from "./exporting.js";
import { Library } from "./library.js";
import { Listening } from "./listening.js";
import { guarded } from "./notices.js";
import { Project } from "./project.js";
import { setUpRequest } from "./request.js";

const project = new Project();
// This comes first, since the piano roll must be visible to be measured.
project.addEventListener("work", () => {
  const { id, work } = project;
  byId("start").hidden = Boolean(id);
  byId("home").hidden = !id;
  byId("project").hidden = !work;
  byId("result").hidden = byId("to-export").hidden = !work?.run;
  byId("title").textContent = document.title = work?.name ?? "tensorsep studio";
  byId("saved").textContent = "";
  byId("retry").hidden = true;
});
project.addEventListener("status", () => {
  byId("result").inert = project.job?.kind === "separate";
  if (byId("result").inert) listening.transport.setPlaying(false);
  byId("retry").hidden = !project.work?.is_behind || Boolean(project.job || project.nWaiting);
  byId("saved").textContent = !project.work ? "" : project.nWaiting ? "Saving…" : "Saved";
});
const library = new Library(project);
const listening = new Listening(project);
const editor = new Editor(project, listening);
setUpExporting(project, listening);
byId("retry").onclick = () => project.act("correct");
window.studio = { project, listening, editor }; // for the browser's console

window.onbeforeunload = (event) => void (project.nWaiting && event.preventDefault());
window.onhashchange = guarded(async () => {
  project.open(decodeURIComponent(location.hash.slice(1)));
  if (!project.id) await library.load();
});
guarded(async () => {
  await library.load();
  setUpRequest(project, library.overview.instruments);
  await window.onhashchange();
})();
