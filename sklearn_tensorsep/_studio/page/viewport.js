// Which times and pitches the piano roll shows.

const NARROWEST = 1; // seconds
const WIDEST = 900;
const FEWEST_SEMITONES = 36;
const PIXELS_PER_SECOND = 64;

export class Viewport extends EventTarget {
  // Its one event is "change".
  constructor() {
    super();
    Object.assign(this, { start: 0, span: 1, duration: 1, low: 48, high: 72, width: 1, height: 1 });
  }

  reset(duration, width) {
    Object.assign(this, { duration, low: Infinity, high: -Infinity });
    this.show(0, Math.max(width / PIXELS_PER_SECOND, 6));
  }

  // The range only grows, so that the notes do not jump about under an edit.
  include(notes) {
    for (const [, , , pitch] of notes.length ? notes : [[0, 0, 0, 48], [0, 0, 0, 72]]) {
      if (pitch < this.low + 1) this.low = Math.round(pitch) - 4.5;
      if (pitch > this.high - 1) this.high = Math.round(pitch) + 4.5;
    }
    const lacking = Math.ceil(Math.max(FEWEST_SEMITONES - (this.high - this.low), 0) / 2);
    [this.low, this.high] = [this.low - lacking, this.high + lacking];
  }

  show(start, span = this.span) {
    this.span = Math.min(Math.max(span, NARROWEST), this.duration, WIDEST);
    this.start = Math.max(0, Math.min(start, this.duration - this.span));
    this.dispatchEvent(new Event("change"));
  }

  zoom(factor, time) {
    const fraction = this.holds(time) ? (time - this.start) / this.span : 0.5;
    const fixed = this.start + fraction * this.span;
    const span = Math.min(Math.max(this.span / factor, NARROWEST), WIDEST);
    this.show(fixed - fraction * span, span);
  }

  holds(time) {
    return time >= this.start && time <= this.start + this.span;
  }

  reveal(time) {
    if (!this.holds(time)) this.show(time - this.span / 8);
  }

  get rowHeight() {
    return this.height / (this.high - this.low);
  }

  x(time) {
    return ((time - this.start) / this.span) * this.width;
  }

  y(pitch) {
    return (this.high - pitch) * this.rowHeight;
  }

  timeAt(x) {
    return this.start + (x / this.width) * this.span;
  }

  pitchAt(y) {
    return this.high - y / this.rowHeight;
  }
}
