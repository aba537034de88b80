// The first screen: the recordings so far, and taking in new files.
import { addressOf, request, upload } from "./api.js";
import { byId, element } from "./dom.js";
import { guarded, showJob, showProblem } from "./notices.js";

const SCORE = /\.(midi?|kar|rmi|(music)?xml|mxl|[ct]sv|txt)$/i;
const UNREADABLE_SCORE = /\.(pdf|msc[zx]|sib|musx?|dorico)$/i;

export class Library {
  constructor(project) {
    this.project = project;
    const take = guarded((files) => this.take(files));
    const picker = byId("files");
    byId("choose").onclick = byId("add-score").onclick = () => picker.click();
    picker.onchange = () => take([...picker.files]).then(() => (picker.value = ""));
    for (const name of ["dragover", "dragleave", "drop"]) {
      document.addEventListener(name, (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        document.body.classList.toggle("dropping", name === "dragover");
        if (name === "drop") take([...event.dataTransfer.files]);
      });
    }
  }

  async load() {
    this.overview = await request(addressOf());
    const { projects, unreadable, folder, limits } = this.overview;
    const rows = projects.map(({ id, name }) => {
      const onclick = guarded(() => this.remove(id, name));
      const button = element("button", { onclick, ariaLabel: `Delete ${name}` }, "Delete");
      return element("li", {}, element("a", { href: `#${encodeURIComponent(id)}` }, name), button);
    });
    for (const [id, why] of Object.entries(unreadable)) rows.push(element("li", {}, `${id}: ${why}`));
    byId("library").hidden = !rows.length;
    byId("library").querySelector("ul").replaceChildren(...rows);
    byId("library").querySelector(".hint").textContent = `They are kept in ${folder}.`;
    byId("limits").textContent = `A recording may have up to ${limits.recording / 2 ** 30} GiB.`;
  }

  async remove(id, name) {
    const question = `Delete ${name} from the studio, with its corrections and its exports?`;
    if (!confirm(`${question} Your own file is not touched.`)) return;
    await request(addressOf(id), "DELETE");
    await this.load();
  }

  async take(files) {
    showProblem(null);
    const unreadable = files.find((file) => UNREADABLE_SCORE.test(file.name));
    if (unreadable) {
      throw new Error(`${unreadable.name} cannot be read. Export the score as MusicXML or MIDI.`);
    }
    const [score, ...moreScores] = files.filter((file) => SCORE.test(file.name));
    const [recording, ...more] = files.filter((file) => !SCORE.test(file.name));
    if (more.length || moreScores.length) throw new Error("Take one recording and one score at a time.");
    if (score && !recording && !this.project.id) {
      throw new Error(`${score.name} is a score. Drop it together with its recording, or after it.`);
    }
    for (const [kind, file] of Object.entries({ recording, score })) {
      const limit = this.overview.limits[kind];
      if (file?.size > limit) {
        throw new Error(`${file.name} is larger than the limit of ${limit / 2 ** 20} MiB.`);
      }
    }
    const id = recording ? (await this.send(addressOf(), recording))?.id : this.project.id;
    if (!id) return;
    if (score) await this.send(addressOf(id, "score"), score);
    if (recording) location.hash = encodeURIComponent(id);
    else await this.project.refresh();
  }

  async send(address, file) {
    const stopper = new AbortController();
    const show = (fraction) => showJob(`Copying ${file.name}`, fraction, () => stopper.abort());
    return upload(address, file, show, stopper.signal).finally(() => showJob(null));
  }
}
