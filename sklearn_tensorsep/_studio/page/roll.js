// Draws the piano roll over the spectrogram, and the ruler above it.
import { addressOf } from "./api.js";
import { byId, element } from "./dom.js";
import { isDoubtful, isPinned, pitchName } from "./notes.js";

const INK = "#1d2127";
const TIME_STEPS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300];
const MOST_PICTURES = 64;

// Return the canvas's context, cleared and scaled to the page's pixels.
function fresh(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) =>
    Math.round(size * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
}

export class Roll {
  constructor(project, notes, view, listening) {
    Object.assign(this, { project, notes, view, listening, pictures: new Map() });
    this.drag = null; // { by } while notes are dragged, or { box } while they are being selected
    notes.addEventListener("change", () => this.redraw());
    view.addEventListener("change", () => this.redraw());
    listening.addEventListener("gains", () => this.redraw());
    new ResizeObserver(() => this.redraw()).observe(byId("roll"));
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.project.work?.run) this.draw();
    });
  }

  draw() {
    const canvas = byId("roll");
    Object.assign(this.view, { width: canvas.clientWidth, height: canvas.clientHeight });
    const pen = fresh(canvas);
    this.drawSpectrogram(pen);
    this.drawNotes(pen);
    this.drawPitches(pen);
    if (this.drag?.box) {
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1 }).strokeRect(...this.drag.box);
    }
    this.drawRuler(fresh(byId("ruler")));
  }

  drawSpectrogram(pen) {
    const { view } = this;
    const { run, picture_pitches: [lowest, highest] } = this.project.work;
    const seconds = run.picture_seconds;
    const last = Math.min((view.start + view.span) / seconds, run.pictures.length);
    for (let index = Math.floor(view.start / seconds); index < last; index++) {
      const picture = this.picture(run.pictures[index]);
      const [left, right] = [index, index + 1].map((edge) => Math.round(view.x(edge * seconds)));
      const height = view.y(lowest) - view.y(highest);
      if (picture.complete && picture.naturalWidth) {
        pen.drawImage(picture, left, view.y(highest), right - left, height);
      }
    }
  }

  picture(name) {
    if (!this.pictures.has(name)) {
      const src = addressOf(this.project.id, "pictures", name);
      this.pictures.set(name, element("img", { src, onload: () => this.redraw() }));
      if (this.pictures.size > MOST_PICTURES) this.pictures.delete(this.pictures.keys().next().value);
    }
    return this.pictures.get(name);
  }

  drawNotes(pen) {
    const { view, notes } = this;
    const end = view.start + view.span;
    const byPlayer = notes.players.map(() => []);
    for (const note of notes.shown) {
      if (note[1] > end) break;
      if (note[2] >= view.start && !notes.selected.has(note)) byPlayer[note[0]].push(note);
    }
    const { gains } = this.listening.mixer;
    byPlayer.forEach((own, source) => {
      pen.globalAlpha = gains[source] ? 1 : 0.25;
      pen.fillStyle = notes.players[source].colour;
      for (const note of own) this.drawNote(pen, note);
    });
    pen.globalAlpha = 1;
    for (const note of notes.selected) {
      const shown = this.drag?.by ? [...notes.moved(note, this.drag.by), 1] : note;
      if (shown[1] > end || shown[2] < view.start) continue;
      const [x, y, width, height] = this.boxOf(shown);
      Object.assign(pen, { fillStyle: INK }).fillRect(x - 4, y - 4, width + 8, height + 8);
      Object.assign(pen, { fillStyle: "#fff" }).fillRect(x - 2, y - 2, width + 4, height + 4);
      pen.fillStyle = notes.players[note[0]].colour;
      this.drawNote(pen, shown);
    }
  }

  // Whole pixels are drawn several times as fast.
  boxOf(note) {
    const { view } = this;
    const [x, y] = [Math.round(view.x(note[1])), Math.round(view.y(note[3] + 0.5))];
    const width = Math.max(Math.round(view.x(note[2])) - x - 1, 1);
    const [height, half] = [Math.max(Math.round(view.rowHeight), 4), this.notes.halves.get(note)];
    if (half === undefined) return [x, y, width, height];
    const part = Math.ceil(0.6 * height);
    return [x, y + (height >> 1) + (half - 1) * part, width, part];
  }

  // The pen holds the player's colour, before and after.
  drawNote(pen, note) {
    const [x, y, width, height] = this.boxOf(note);
    pen.fillRect(x, y, width, height);
    if (width < 5) return;
    const colour = this.notes.players[note[0]].colour;
    if (isDoubtful(note)) {
      const edge = height > 6 ? 2 : 1;
      pen.fillStyle = "#fff";
      pen.fillRect(x + edge, y + edge, width - 2 * edge, height - 2 * edge);
    } else if (isPinned(note)) {
      Object.assign(pen, { strokeStyle: "#000", lineWidth: 1 });
      pen.strokeRect(x + 0.5, y + 0.5, width - 1, height - 1);
    }
    if (width >= 14) {
      const label = `${note[0] + 1}${isDoubtful(note) ? "?" : ""}`;
      const middle = this.notes.halves.get(note) ? y + height + 7 : y - 5;
      Object.assign(pen, { fillStyle: INK }).fillText(label, Math.max(x, 0) + 1, middle);
    }
    pen.fillStyle = colour;
  }

  drawPitches(pen) {
    const { view } = this;
    for (let pitch = Math.max(Math.ceil(view.low), 0); pitch < view.high; pitch++) {
      if (pitch % 12 !== 0 && (pitch % 12 !== 7 || view.rowHeight < 5)) continue;
      const y = Math.round(view.y(pitch));
      Object.assign(pen, { fillStyle: "#1d212722" }).fillRect(0, y, view.width, 1);
      Object.assign(pen, { fillStyle: "#fffd" }).fillRect(0, y - 7, 22, 14);
      Object.assign(pen, { fillStyle: INK }).fillText(pitchName(pitch), 2, y);
    }
  }

  drawRuler(pen) {
    const { view } = this;
    const step = TIME_STEPS.find((size) => (size / view.span) * view.width > 60) ?? 600;
    pen.fillStyle = INK;
    for (let mark = Math.floor(view.start / step); mark * step < view.start + view.span; mark++) {
      const [time, x] = [mark * step + 1e-6, Math.round(view.x(mark * step))];
      const seconds = (time % 60).toFixed(Number(step < 1)).padStart(step < 1 ? 4 : 2, "0");
      pen.fillRect(x, 14, 1, 10);
      pen.fillText(`${Math.floor(time / 60)}:${seconds}`, x + 3, 12);
    }
  }
}
