// Plays stems in short pieces on one clock, so that they stay in step to the sample.
//
// A source has `rate`, `nStems`, `nChannels` and `length`. `prepare(from, to)` says whether those
// samples are at hand, and `copy(stem, channel, from, out)` fills `out` with them.
import { Stretcher } from "./stretcher.js";

const AHEAD = 0.5; // seconds that are scheduled, so that a busy page leaves no gap
const HOPS_PER_PIECE = 4;
const LOOP_FADE = 0.004;

export class BufferedStems {
  constructor(source) {
    this.source = source;
    this.context = new AudioContext({ sampleRate: source.rate });
    this.gains = Array.from({ length: source.nStems }, () => new GainNode(this.context));
    this.gains.forEach((gain) => gain.connect(this.context.destination));
    this.pieces = [];
  }

  start(time, loop, tempo) {
    const { rate } = this.source;
    this.context.resume();
    this.loop = loop && { from: Math.round(loop.from * rate), to: Math.round(loop.to * rate) };
    this.tempo = tempo;
    this.cursor = Math.round(time * rate); // it runs on through the repeats of a loop
    this.next = 0;
    this.stretchers = this.gains.map(() => new Stretcher(rate, tempo));
    this.timer = setInterval(() => this.schedule(), 40);
    this.schedule();
  }

  stop() {
    clearInterval(this.timer);
    for (const piece of this.pieces.splice(0)) piece.nodes.forEach((node) => node.stop());
  }

  close() {
    this.stop();
    this.context.close();
  }

  time() {
    const now = this.context.currentTime * this.source.rate;
    const piece = this.pieces.find((own) => own.stop > now);
    const played = piece ? piece.cursor + Math.max(0, now - piece.start) * this.tempo : this.cursor;
    return this.place(played) / this.source.rate;
  }

  hear(index, gain) {
    this.gains[index].gain.setTargetAtTime(gain, this.context.currentTime, 0.01);
  }

  schedule() {
    const { rate, length } = this.source;
    const now = this.context.currentTime * rate;
    const { hop, margin } = this.stretchers[0];
    const size = HOPS_PER_PIECE * hop;
    const span = Math.ceil(size * this.tempo) + 2 * margin;
    this.pieces = this.pieces.filter((piece) => piece.stop > now);
    while (this.next < now + AHEAD * rate && (this.loop || this.cursor < length)) {
      const first = Math.round(this.cursor) - margin;
      const runs = this.runs(first, span);
      if (!runs.map(({ from, size }) => this.source.prepare(from, from + size)).every(Boolean)) return;
      if (this.next < this.context.currentTime * rate + 256) {
        this.next = Math.round((this.context.currentTime + 0.06) * rate);
      }
      const nodes = this.stretchers.map((stretcher, stem) =>
        this.play(stem, stretcher.piece(this.read(stem, runs, span), first, HOPS_PER_PIECE)),
      );
      this.pieces.push({ nodes, cursor: this.cursor, start: this.next, stop: this.next + size });
      this.cursor += size * this.tempo;
      this.next += size;
    }
    if (this.loop) this.source.prepare(this.loop.from, this.loop.from + 1);
  }

  play(stem, channels) {
    const { rate, nChannels } = this.source;
    const buffer = this.context.createBuffer(nChannels, channels[0].length, rate);
    channels.forEach((samples, channel) => buffer.copyToChannel(samples, channel));
    const node = new AudioBufferSourceNode(this.context, { buffer });
    node.connect(this.gains[stem]);
    node.start(this.next / rate);
    return node;
  }

  // The sample of the stems at which the cursor stands.
  place(cursor) {
    const { from, to } = this.loop ?? { to: Infinity };
    return cursor < to ? cursor : from + ((cursor - to) % (to - from));
  }

  // The runs of samples that lie under the cursor from `first` on.
  runs(first, span) {
    const runs = [];
    for (let offset = Math.max(0, -first); offset < span; ) {
      const from = this.place(first + offset);
      const size = Math.min(span - offset, (this.loop?.to ?? Infinity) - from);
      runs.push({ from, size, offset });
      offset += size;
    }
    return runs;
  }

  read(stem, runs, span) {
    const fade = LOOP_FADE * this.source.rate;
    return Array.from({ length: this.source.nChannels }, (_, channel) => {
      const samples = new Float32Array(span);
      for (const { from, size, offset } of runs) {
        this.source.copy(stem, channel, from, samples.subarray(offset, offset + size));
        for (let k = 0; this.loop && k < size; k++) {
          const distance = Math.min(Math.abs(from + k - this.loop.from), this.loop.to - from - k);
          if (distance < fade) samples[offset + k] *= distance / fade; // or the repeat would click
        }
      }
      return samples;
    });
  }
}
