"use strict";
const duration = Number(document.body.dataset.duration);
const lanes = [...document.querySelectorAll("[data-audio]")];
const byId = (id) => document.getElementById(id);
const SHORTEST_LOOP = Math.min(0.1, duration);
const SHORTEST_DRAG = 6; // pixels

// Embedded stems run on one clock, so they stay in step to the sample.
class DecodedStems {
  async load(addresses) {
    this.context = new AudioContext();
    const bytes = async (address) => (await fetch(address)).arrayBuffer();
    const decode = async (address) => this.context.decodeAudioData(await bytes(address));
    this.buffers = await Promise.all(addresses.map(decode));
    this.gains = this.buffers.map(() => new GainNode(this.context));
    this.gains.forEach((gain) => gain.connect(this.context.destination));
  }
  start(time, loop) {
    this.context.resume();
    this.loop = loop;
    this.begins = this.context.currentTime + 0.05;
    this.from = time;
    this.nodes = this.buffers.map((buffer, index) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      if (loop) Object.assign(node, { loop: true, loopStart: loop.from, loopEnd: loop.to });
      node.connect(this.gains[index]);
      node.start(this.begins, time);
      return node;
    });
  }
  stop() {
    this.nodes.forEach((node) => node.stop());
  }
  time() {
    const time = this.from + Math.max(0, this.context.currentTime - this.begins);
    const { from, to } = this.loop ?? { to: Infinity };
    return time < to ? time : from + ((time - to) % (to - from));
  }
  hear(index, gain) {
    this.gains[index].gain.setTargetAtTime(gain, this.context.currentTime, 0.01);
  }
}

// Long stems are streamed from their files. Each has its own clock, and is steered to the first's.
class StreamedStems {
  async load(addresses) {
    this.players = addresses.map((address) => new Audio(address));
    const ready = (player) =>
      new Promise((resolve, reject) => {
        player.onloadedmetadata = resolve;
        player.onerror = () => reject(new Error("keep this page in the folder of its stems"));
      });
    await Promise.all(this.players.map(ready));
  }
  start(time) {
    for (const player of this.players) {
      player.currentTime = time;
      player.play().catch(() => {}); // a quick pause rejects it
    }
    this.steering = setInterval(() => this.steer(), 250);
  }
  steer() {
    for (const player of this.players.slice(1)) {
      const lag = this.players[0].currentTime - player.currentTime;
      if (Math.abs(lag) > 0.1 && !player.seeking) player.currentTime += lag;
      player.playbackRate = Math.abs(lag) < 0.005 ? 1 : 1 + 0.02 * Math.sign(lag);
    }
  }
  stop() {
    clearInterval(this.steering);
    this.players.forEach((player) => player.pause());
  }
  time() {
    return this.players[0].ended ? duration : this.players[0].currentTime;
  }
  hear(index, gain) {
    Object.assign(this.players[index], { volume: gain, muted: !gain });
  }
}

const addresses = lanes.map((lane) => lane.dataset.audio);
const stems = addresses[0].startsWith("data:") ? new DecodedStems() : new StreamedStems();
let playing = false;
let position = 0;
let stretch = { from: 0, to: duration };
let looping = false;

function clock(time) {
  const seconds = (Math.floor((time % 60) * 10) / 10).toFixed(1).padStart(4, "0");
  return `${Math.floor(time / 60)}:${seconds}`;
}

function show() {
  byId("clock").textContent = clock(position);
  byId("position").value = position;
  for (const [name, time] of Object.entries({ played: position, ...stretch })) {
    document.body.style.setProperty(`--${name}`, `${(100 * time) / duration}%`);
  }
}

function follow() {
  if (!playing) return;
  position = Math.min(stems.time(), duration);
  if (looping && position >= stretch.to) seek(stretch.from); // streamed stems cannot loop alone
  else if (position >= duration) setPlaying(false);
  show();
}

function setPlaying(wanted) {
  if (wanted === playing || byId("play").disabled) return;
  playing = wanted;
  const { from, to } = looping ? stretch : { from: 0, to: duration };
  if (playing && position >= to) position = from;
  if (playing) stems.start(position, looping ? stretch : null);
  else stems.stop();
  byId("play").textContent = playing ? "Pause" : "Play";
}

function seek(time) {
  const resume = playing && (looping || time < duration);
  setPlaying(false);
  position = Math.max(0, Math.min(time, duration));
  setPlaying(resume);
  show();
}

function setLoop(wanted, { from, to } = stretch) {
  from = Math.min(from, duration - SHORTEST_LOOP);
  stretch = { from, to: Math.max(to, from + SHORTEST_LOOP) };
  looping = wanted;
  byId("loop").setAttribute("aria-pressed", looping);
  byId("stretch").textContent = `${clock(stretch.from)} to ${clock(stretch.to)}`;
  document.body.classList.toggle("looped", looping);
  seek(looping && (position < from || position >= stretch.to) ? from : position);
}

function mix() {
  const isOn = (lane, kind) => lane.querySelector(kind).getAttribute("aria-pressed") === "true";
  const anySolo = lanes.some((lane) => isOn(lane, ".solo"));
  lanes.forEach((lane, index) => {
    const heard = anySolo ? isOn(lane, ".solo") : !isOn(lane, ".mute");
    lane.classList.toggle("silent", !heard);
    document.querySelector(`[data-source="${index}"]`)?.classList.toggle("silent", !heard);
    const gain = (lane.querySelector(".volume").value / 100) ** 2; // nearer to how it is heard
    if (!byId("play").disabled) stems.hear(index, heard ? gain : 0);
  });
}

for (const button of document.querySelectorAll("button")) {
  // After a mouse click, the space bar should still pause.
  button.addEventListener("click", (event) => event.detail && button.blur());
}
for (const button of document.querySelectorAll(".mute, .solo")) {
  button.onclick = () => {
    button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
    mix();
  };
}
for (const slider of document.querySelectorAll(".volume")) slider.oninput = mix;
for (const plot of document.querySelectorAll("[data-seek]")) {
  let pressedAt = null;
  const timeAt = (x) => {
    const box = plot.getBoundingClientRect();
    return duration * Math.max(0, Math.min((x - box.left) / box.width, 1));
  };
  plot.onpointerdown = (event) => {
    pressedAt = event.clientX;
    plot.setPointerCapture(event.pointerId);
  };
  plot.onclick = (event) => {
    const ends = [pressedAt ?? event.clientX, event.clientX].sort((a, b) => a - b);
    pressedAt = null;
    if (ends[1] - ends[0] < SHORTEST_DRAG) seek(timeAt(event.clientX));
    else setLoop(true, { from: timeAt(ends[0]), to: timeAt(ends[1]) });
  };
}
byId("loop").onclick = () => setLoop(!looping);
byId("loop-from").onclick = () =>
  setLoop(true, { from: position, to: stretch.to > position ? stretch.to : duration });
byId("loop-to").onclick = () =>
  setLoop(true, { from: stretch.from < position ? stretch.from : 0, to: position });
byId("play").onclick = () => setPlaying(!playing);
byId("position").oninput = (event) => seek(Number(event.target.value));
document.onkeydown = (event) => {
  if (event.code !== "Space" || event.target.closest("button")) return;
  event.preventDefault();
  setPlaying(!playing);
};

setLoop(false);
setInterval(follow, 40);
stems.load(addresses).then(
  () => {
    byId("play").disabled = false;
    mix();
  },
  (error) => (byId("status").textContent = `The stems cannot be played: ${error.message}.`),
);
