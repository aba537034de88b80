// A source for `BufferedStems` that fetches the stems a few seconds at a time.
import { addressOf } from "./api.js";

const MOST_KEPT = 8;

export class TileSource {
  constructor(id, run) {
    [this.nStems, this.nChannels, this.length] = run.shape;
    this.nChannels = Math.min(this.nChannels, 2);
    this.rate = run.sample_rate;
    this.size = run.tile_seconds * this.rate;
    this.id = id;
    this.names = []; // they change where a correction has changed the stems
    this.kept = new Map(); // from the least recently used on; null while it loads
  }

  prepare(from, to) {
    const [first, last] = [from, to - 1].map((sample) => Math.floor(sample / this.size));
    const loaded = this.names.slice(first, last + 2).map((name) => this.tile(name));
    return loaded.slice(0, last + 1 - first).every(Boolean);
  }

  copy(stem, channel, from, out) {
    for (let at = from; at < Math.min(from + out.length, this.length); ) {
      const tile = this.kept.get(this.names[Math.floor(at / this.size)]);
      const size = tile.length / (this.nStems * this.nChannels);
      const row = tile.subarray((stem * this.nChannels + channel) * size).subarray(0, size);
      const part = row.subarray(at % this.size).subarray(0, from + out.length - at);
      out.set(part, at - from);
      at += part.length;
    }
  }

  tile(name) {
    if (!this.kept.has(name)) this.load(name);
    const tile = this.kept.get(name) ?? null;
    this.kept.delete(name);
    this.kept.set(name, tile);
    if (this.kept.size > MOST_KEPT) this.kept.delete(this.kept.keys().next().value);
    return tile;
  }

  async load(name) {
    try {
      const response = await fetch(addressOf(this.id, "tiles", name));
      if (!response.ok) throw new Error();
      this.kept.set(name, new Float32Array(await response.arrayBuffer()));
    } catch {
      setTimeout(() => this.kept.delete(name), 1000); // the project's next answer will say why
    }
  }
}
