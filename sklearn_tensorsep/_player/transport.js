// Play, position, loop and tempo, for `BufferedStems` or `StreamedStems`.

const SHORTEST_LOOP = 0.1; // seconds
const SHORTEST_DRAG = 6; // pixels
const CONTROLS = `<div class="head"><button id="play" disabled>Play</button><span id="clock"></span></div>
<div class="timeline"><input id="position" type="range" step="any" value="0" aria-label="Position"></div>
<div id="looping">
<button id="loop" aria-pressed="false">Loop</button>
<button id="loop-from" aria-label="Start the loop here">From here</button>
<button id="loop-to" aria-label="End the loop here">To here</button>
<span id="loop-times"></span>
<label id="speed">Tempo <input id="tempo" type="range" min="40" max="120" step="5" value="100">
<output for="tempo">100%</output></label>
</div>`;

const byId = (id) => document.getElementById(id);

export function clock(time) {
  const tenths = Math.floor(time * 10 + 1e-6);
  return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}

export class Transport {
  // What the container already holds goes under the slider. `onChange` gets the transport.
  constructor(container, onChange) {
    const marks = [...container.children];
    container.innerHTML = CONTROLS;
    container.querySelector(".timeline").append(...marks);
    Object.assign(this, { onChange, playing: false, looping: false, position: 0, tempo: 1 });
    byId("play").onclick = () => this.setPlaying(!this.playing);
    byId("position").oninput = (event) => this.seek(Number(event.target.value));
    byId("tempo").oninput = (event) => this.setTempo(event.target.value / 100);
    byId("loop").onclick = () => this.setLoop(!this.looping);
    byId("loop-from").onclick = () => {
      const to = this.loop.to > this.position ? this.loop.to : this.duration;
      this.setLoop(true, { from: this.position, to });
    };
    byId("loop-to").onclick = () => {
      const from = this.loop.from < this.position ? this.loop.from : 0;
      this.setLoop(true, { from, to: this.position });
    };
    this.pauseOnSpace();
    setInterval(() => this.follow(), 40);
  }

  load(stems, duration) {
    this.setPlaying(false);
    Object.assign(this, { stems, duration, position: 0 });
    byId("position").max = duration;
    byId("play").disabled = !stems;
    this.setLoop(false, { from: 0, to: duration });
  }

  setPlaying(wanted) {
    if (wanted === this.playing || !this.stems) return;
    this.playing = wanted;
    const { from, to } = this.looping ? this.loop : { from: 0, to: this.duration };
    if (wanted && this.position >= to) this.position = from;
    if (wanted) this.stems.start(this.position, this.looping ? this.loop : null, this.tempo);
    else this.stems.stop();
    byId("play").textContent = wanted ? "Pause" : "Play";
  }

  seek(time) {
    const resume = this.playing && (this.looping || time < this.duration);
    this.setPlaying(false);
    this.position = Math.max(0, Math.min(time, this.duration));
    this.setPlaying(resume);
    this.show();
  }

  setTempo(tempo) {
    this.tempo = tempo;
    byId("speed").querySelector("output").value = `${Math.round(100 * tempo)}%`;
    this.seek(this.position);
  }

  setLoop(wanted, { from, to } = this.loop) {
    from = Math.max(0, Math.min(from, this.duration - SHORTEST_LOOP));
    this.loop = { from, to: Math.min(Math.max(to, from + SHORTEST_LOOP), this.duration) };
    this.looping = wanted;
    byId("loop").setAttribute("aria-pressed", wanted);
    byId("loop-times").textContent = `${clock(from)} to ${clock(this.loop.to)}`;
    document.body.classList.toggle("looped", wanted);
    const isOutside = this.position < from || this.position >= this.loop.to;
    this.seek(wanted && isOutside ? from : this.position);
  }

  // A click on the element jumps there, and a drag across it loops that segment.
  seekOn(element, timeOfFraction) {
    let pressedAt = null;
    const timeAt = (x) => {
      const box = element.getBoundingClientRect();
      return timeOfFraction(Math.max(0, Math.min((x - box.left) / box.width, 1)));
    };
    element.onpointerdown = (event) => {
      pressedAt = event.clientX;
      element.setPointerCapture(event.pointerId);
    };
    element.onclick = (event) => {
      const ends = [pressedAt ?? event.clientX, event.clientX].sort((a, b) => a - b);
      pressedAt = null;
      if (!this.stems) return;
      if (ends[1] - ends[0] < SHORTEST_DRAG) this.seek(timeAt(event.clientX));
      else this.setLoop(true, { from: timeAt(ends[0]), to: timeAt(ends[1]) });
    };
  }

  pauseOnSpace() {
    // After a click with the mouse, the space bar should pause and not press that button again.
    document.addEventListener("click", ({ detail, target }) => {
      if (detail && target === document.activeElement) target.closest("button")?.blur();
    });
    document.addEventListener("keydown", (event) => {
      const usesSpace = event.target.closest?.("button, select, summary, input:not([type=range])");
      if (event.code !== "Space" || usesSpace || !this.stems) return;
      event.preventDefault();
      this.setPlaying(!this.playing);
    });
  }

  follow() {
    if (!this.playing) return;
    this.position = Math.min(this.stems.time(), this.duration);
    // Streamed stems cannot loop by themselves.
    if (this.looping && this.position >= this.loop.to) this.seek(this.loop.from);
    else if (this.position >= this.duration) this.setPlaying(false);
    this.show();
  }

  show() {
    byId("clock").textContent = clock(this.position);
    byId("position").value = this.position;
    byId("position").setAttribute("aria-valuetext", clock(this.position));
    this.onChange(this);
  }
}
