// The notes, the selection, and the edits. A note is [source, onset, offset, pitch, probability].

const LIKELY = 0.5; // up to this, a note is only an alternative, and is not shown
const SURE = 0.75;
const SHORTEST = 0.04; // seconds
const PITCH_NAMES = "C C♯ D E♭ E F F♯ G A♭ A B♭ B".split(" ");

export const isDoubtful = (note) => note[4] < SURE;
export const isPinned = (note) => note[4] === 1;
export const pitchName = (pitch) => PITCH_NAMES[pitch % 12] + (Math.floor(pitch / 12) - 1);
const placeOf = (note) => note.slice(1, 4).join();
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

// In a unison one note would hide the other, so each gets the upper (0) or the lower half (1).
function unisonHalves(notes) {
  const [halves, latest] = [new Map(), new Map()];
  for (const note of notes) {
    const other = latest.get(note[3]);
    const shared = other && Math.min(other[2], note[2]) - note[1];
    if (other && shared > Math.min(other[2] - other[1], note[2] - note[1]) / 2) {
      halves.set(other, halves.get(other) ?? 0).set(note, 1 - halves.get(other));
    }
    if (!other || note[2] > other[2]) latest.set(note[3], note);
  }
  return halves;
}

export class Notes extends EventTarget {
  // Its one event is "change".
  constructor(project) {
    super();
    Object.assign(this, { project, all: [], shown: [], selected: new Set(), players: [] });
    project.addEventListener("work", () => {
      const { run, notes = [] } = project.work ?? {};
      this.players = run?.players ?? [];
      this.duration = run ? run.shape[2] / run.sample_rate : 0;
      this.set(notes, this.selected);
    });
  }

  // The selection stays with its notes, also where the assigner has moved one to another player.
  set(all, selected) {
    this.all = all;
    this.shown = all.filter((note) => note[4] > LIKELY);
    this.shown.sort((a, b) => a[1] - b[1] || b[3] - a[3] || a[0] - b[0]);
    this.halves = unisonHalves(this.shown);
    const places = Map.groupBy(this.shown, placeOf);
    const successor = (old) => {
      const twins = places.get(placeOf(old)) ?? [];
      return twins.find((note) => note[0] === old[0]) ?? twins[0];
    };
    this.select([...selected].map(successor).filter(Boolean));
  }

  select(notes) {
    this.selected = new Set(notes);
    this.dispatchEvent(new Event("change"));
  }

  // The note that was selected last.
  get current() {
    return [...this.selected].at(-1);
  }

  // The edit shows at once, and is saved meanwhile.
  replace(removed, added, selected = added) {
    if (!removed.length && !added.length) return;
    const gone = new Set(removed);
    this.project.act("edit", { removed, added, run: this.project.work.run.id });
    this.set([...this.all.filter((note) => !gone.has(note)), ...added], selected);
  }

  change(changed) {
    this.replace([...this.selected], [...this.selected].map((note) => [...changed(note), 1]));
  }

  give(source) {
    if (!this.players[source]?.has_notes) return;
    this.change(([, onset, offset, pitch]) => [source, onset, offset, pitch]);
  }

  // `by` has the seconds for each end of a note, and the semitones.
  moved([source, onset, offset, pitch], { first = 0, last = 0, semitones = 0 }) {
    const latest = (first === last ? this.duration : offset) - SHORTEST;
    const start = first ? clamp(onset + first, 0, latest) : onset;
    const stop = last ? Math.max(Math.min(offset + last, this.duration), start + SHORTEST) : offset;
    return [source, start, stop, clamp(pitch + semitones, 12, 120)];
  }

  move(by) {
    this.change((note) => this.moved(note, by));
  }

  remove() {
    this.replace([...this.selected], []);
  }

  // A new note goes to the player whose notes lie nearest, in time and in pitch.
  add(time, pitch) {
    const distance = (note) => Math.abs(note[3] - pitch) + 2 * Math.abs(note[1] - time);
    const nearest = this.shown.reduce((a, b) => (distance(b) < distance(a) ? b : a), this.shown[0]);
    const source = nearest?.[0] ?? this.players.findIndex((player) => player.has_notes);
    const onset = clamp(time, 0, this.duration - SHORTEST);
    if (source >= 0) this.replace([], [[source, onset, Math.min(onset + 0.5, this.duration), pitch, 1]]);
  }

  swap(first, second, time) {
    const isOfPair = ([source]) => source === first || source === second;
    const later = this.all.filter((note) => isOfPair(note) && (note[1] + note[2]) / 2 >= time);
    this.replace(later, later.map(([source, ...rest]) => [first + second - source, ...rest]), []);
  }
}
