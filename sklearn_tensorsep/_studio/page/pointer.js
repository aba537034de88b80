// The mouse or a finger on the piano roll.
import { byId } from "./dom.js";

const SHORTEST_DRAG = 5; // pixels
const GRIP = 5; // at each end of a note, by which its length is changed
const SLACK = 3;

export function setUpPointer(roll, notes, view, transport) {
  const canvas = byId("roll");
  let press = null;

  function pointOf(event) {
    const box = canvas.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  function notesIn(left, top, right, bottom) {
    return notes.shown.filter((note) => {
      const [x, y, width, height] = roll.boxOf(note);
      return x <= right && x + width >= left && y <= bottom && y + height >= top;
    });
  }

  // Several notes lie at one place in a unison. The one on top comes last.
  function notesAt({ x, y }) {
    const hit = notesIn(x, y, x, y);
    const near = hit.length ? hit : notesIn(x - SLACK, y - SLACK, x + SLACK, y + SLACK);
    return near.sort((a, b) => a[0] - b[0]);
  }

  function gripOf(note, point) {
    const [x, , width] = roll.boxOf(note);
    if (width < 4 * GRIP) return null;
    return point.x < x + GRIP ? "first" : point.x > x + width - GRIP ? "last" : null;
  }

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    const point = pointOf(event);
    const under = notesAt(point);
    const note = under.find((own) => notes.selected.has(own)) ?? under.at(-1);
    const adds = event.shiftKey || event.ctrlKey || event.metaKey;
    const wasSelected = notes.selected.has(note);
    press = { point, under, note, adds, wasSelected, grip: note && gripOf(note, point) };
    if (note && !wasSelected) notes.select(adds ? [...notes.selected, note] : [note]);
  };

  canvas.onpointermove = (event) => {
    const point = pointOf(event);
    if (!press) {
      const note = notesAt(point).at(-1);
      canvas.style.cursor = !note ? "" : gripOf(note, point) ? "ew-resize" : "pointer";
      return;
    }
    const [dx, dy] = [point.x - press.point.x, point.y - press.point.y];
    if (!roll.drag && Math.hypot(dx, dy) < SHORTEST_DRAG) return;
    // A note that is dragged up or down keeps its time, however unsteady the hand.
    const seconds = Math.abs(dx) < SHORTEST_DRAG ? 0 : (dx / view.width) * view.span;
    const semitones = Math.round(-dy / view.rowHeight);
    const by = press.grip ? { [press.grip]: seconds } : { first: seconds, last: seconds, semitones };
    const corner = [Math.min(point.x, press.point.x), Math.min(point.y, press.point.y)];
    roll.drag = press.note ? { by } : { box: [...corner, Math.abs(dx), Math.abs(dy)] };
    roll.redraw();
  };

  canvas.onpointerup = () => {
    if (!press) return;
    const { box, by } = roll.drag ?? {};
    const { note, under, adds, wasSelected, point } = press;
    const others = [...notes.selected].filter((own) => adds && own !== note);
    if (box) notes.select([...others, ...notesIn(box[0], box[1], box[0] + box[2], box[1] + box[3])]);
    else if (by) Object.values(by).some(Boolean) && notes.move(by);
    else if (wasSelected) notes.select(adds ? others : [under.at(under.indexOf(note) - 1)]);
    else if (!note && !adds) {
      notes.select([]);
      transport.seek(view.timeAt(point.x));
    }
    canvas.onpointercancel();
  };

  canvas.onpointercancel = () => {
    press = roll.drag = null;
    roll.redraw();
  };

  canvas.ondblclick = (event) => {
    const point = pointOf(event);
    if (!notesAt(point).length) notes.add(view.timeAt(point.x), Math.round(view.pitchAt(point.y)));
  };

  // The plain wheel is left to scroll the page.
  byId("view").onwheel = (event) => {
    const [dx, dy] = [event.deltaX, event.deltaY].map((size) => size * (event.deltaMode ? 30 : 1));
    if (event.ctrlKey || event.metaKey) {
      view.zoom(1.01 ** -Math.max(-30, Math.min(dy, 30)), view.timeAt(pointOf(event).x));
    } else if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) {
      view.show(view.start + ((dx || dy) / view.width) * view.span);
    } else return;
    event.preventDefault();
  };
}
