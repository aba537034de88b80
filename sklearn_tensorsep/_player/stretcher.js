// Changes one stem's tempo at the same pitch, by waveform-similarity overlap-add (Verhelst and
// Roelands, "An overlap-add technique based on waveform similarity (WSOLA) for high quality
// time-scale modification of speech"). It suits a single line, which is what most stems are.

const HOP = 0.03; // seconds
const REACH = 0.012; // either way, which covers a period of 42 Hz
const COARSE_RATE = 8000;

export class Stretcher {
  constructor(rate, tempo) {
    this.tempo = tempo;
    this.hop = Math.round(HOP * rate);
    this.reach = Math.round(REACH * rate);
    this.stride = Math.ceil(rate / COARSE_RATE);
    this.margin = this.reach + this.stride + 2 * this.hop; // wanted on both sides of a piece
    this.sequel = null; // the sample that follows the last one played
  }

  // Return the next hops of each channel. `first` is the place of the channels' first sample.
  piece(channels, first, nHops) {
    const { hop, margin, tempo } = this;
    if (tempo === 1) return channels.map((samples) => samples.slice(margin, margin + nHops * hop));
    const mono = channels[0].map((sample, k) => sample + channels.at(-1)[k]);
    const result = channels.map(() => new Float32Array(nHops * hop));
    let sequel = this.sequel === null ? margin : this.sequel - first;
    for (let number = 0; number < nHops; number++) {
      const due = margin + Math.round(number * hop * tempo);
      const near = this.mostAlike(mono, sequel, due, this.reach, this.stride);
      const best = this.mostAlike(mono, sequel, near, this.stride, 1);
      channels.forEach((samples, channel) => {
        for (let k = 0; k < hop; k++) {
          const leaving = samples[sequel + k];
          result[channel][number * hop + k] = leaving + ((samples[best + k] - leaving) * k) / hop;
        }
      });
      sequel = best + hop;
    }
    this.sequel = first + sequel;
    return result;
  }

  mostAlike(samples, wanted, middle, reach, step) {
    let [best, highest] = [middle, 0];
    for (let start = middle - reach; start <= middle + reach; start += step) {
      let [product, energy] = [0, 1e-30];
      for (let k = 0; k < this.hop; k += this.stride) {
        product += samples[wanted + k] * samples[start + k];
        energy += samples[start + k] ** 2;
      }
      const similarity = product / Math.sqrt(energy);
      if (similarity > highest) [best, highest] = [start, similarity];
    }
    return best;
  }
}
