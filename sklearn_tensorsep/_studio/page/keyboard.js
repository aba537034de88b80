// The keys of the piano roll.
import { byId } from "./dom.js";

const STEP = 0.05; // seconds

export function setUpKeyboard(notes, view, transport) {
  // Left and right go along one player's line, and up and down through what all play meanwhile.
  function neighbour(key) {
    const { current, shown } = notes;
    if (!current) return shown.find((note) => note[2] > transport.position) ?? shown.at(-1);
    const forward = key === "ArrowRight" || key === "ArrowUp" ? 1 : -1;
    if (key === "ArrowLeft" || key === "ArrowRight") {
      const line = shown.filter((note) => note[0] === current[0]);
      return line[line.indexOf(current) + forward];
    }
    const middle = (current[1] + current[2]) / 2;
    const nearest = notes.players.map((_, source) => {
      const distance = (note) => Math.max(note[1] - middle, middle - note[2], 0);
      const line = shown.filter((note) => note[0] === source);
      const least = line.reduce((low, note) => Math.min(low, distance(note)), Infinity);
      return line.filter((note) => distance(note) === least);
    });
    const chord = [...new Set([current, ...nearest.flat()])];
    chord.sort((a, b) => a[3] - b[3] || b[0] - a[0]);
    return chord[chord.indexOf(current) + forward];
  }

  function step({ key, shiftKey }) {
    const note = neighbour(key);
    if (!note) return;
    notes.select([...[...notes.selected].filter((own) => shiftKey && own !== note), note]);
    view.reveal(note[1]);
  }

  const nudge = (seconds, shift) => notes.move({ first: shift ? 0 : seconds, last: seconds });
  const press = (id) => () => byId(id).click();
  const actions = {
    arrowleft: step,
    arrowright: step,
    arrowup: step,
    arrowdown: step,
    w: ({ shiftKey }) => notes.move({ semitones: shiftKey ? 12 : 1 }),
    s: ({ shiftKey }) => notes.move({ semitones: shiftKey ? -12 : -1 }),
    a: ({ shiftKey }) => nudge(-STEP, shiftKey),
    d: ({ shiftKey }) => nudge(STEP, shiftKey),
    n: press("add-note"),
    q: press("next-doubtful"),
    delete: press("delete-notes"),
    backspace: press("delete-notes"),
    "+": press("zoom-in"),
    "=": press("zoom-in"),
    "-": press("zoom-out"),
    escape: () => notes.select([]),
    enter() {
      if (notes.current) transport.seek(notes.current[1] - 0.5);
      transport.setPlaying(true);
    },
  };

  byId("roll").onkeydown = (event) => {
    const key = event.key.toLowerCase();
    const action = /^[1-9]$/.test(key) ? () => notes.give(key - 1) : actions[key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  };

  document.addEventListener("keydown", (event) => {
    const key = event.key?.toLowerCase();
    const isTyping = event.target.closest?.("input:not([type=range], [type=checkbox])");
    if (!(event.ctrlKey || event.metaKey) || isTyping || !["z", "y"].includes(key)) return;
    event.preventDefault();
    byId(key === "y" || event.shiftKey ? "redo" : "undo").click();
  });
}
