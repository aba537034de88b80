"use strict";
const duration = Number(document.body.dataset.duration);
const lanes = [...document.querySelectorAll("[data-audio]")];
const byId = (id) => document.getElementById(id);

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
  start(time) {
    this.context.resume();
    this.begins = this.context.currentTime + 0.05;
    this.from = time;
    this.nodes = this.buffers.map((buffer, index) => {
      const node = new AudioBufferSourceNode(this.context, { buffer });
      node.connect(this.gains[index]);
      node.start(this.begins, time);
      return node;
    });
  }
  stop() {
    this.nodes.forEach((node) => node.stop());
  }
  time() {
    return this.from + Math.max(0, this.context.currentTime - this.begins);
  }
  hear(index, heard) {
    this.gains[index].gain.setTargetAtTime(Number(heard), this.context.currentTime, 0.01);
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
  hear(index, heard) {
    this.players[index].muted = !heard;
  }
}

const addresses = lanes.map((lane) => lane.dataset.audio);
const stems = addresses[0].startsWith("data:") ? new DecodedStems() : new StreamedStems();
let playing = false;
let position = 0;

function show() {
  const seconds = (Math.floor((position % 60) * 10) / 10).toFixed(1).padStart(4, "0");
  byId("clock").textContent = `${Math.floor(position / 60)}:${seconds}`;
  byId("position").value = position;
  document.body.style.setProperty("--played", `${(100 * position) / duration}%`);
}

function follow() {
  if (!playing) return;
  position = Math.min(stems.time(), duration);
  if (position >= duration) setPlaying(false);
  show();
}

function setPlaying(wanted) {
  if (wanted === playing || byId("play").disabled) return;
  playing = wanted;
  if (playing && position >= duration) position = 0;
  if (playing) stems.start(position);
  else stems.stop();
  byId("play").textContent = playing ? "Pause" : "Play";
}

function seek(time) {
  const resume = playing && time < duration;
  setPlaying(false);
  position = Math.max(0, Math.min(time, duration));
  setPlaying(resume);
  show();
}

function mix() {
  const isOn = (lane, kind) => lane.querySelector(kind).getAttribute("aria-pressed") === "true";
  const anySolo = lanes.some((lane) => isOn(lane, ".solo"));
  lanes.forEach((lane, index) => {
    const heard = anySolo ? isOn(lane, ".solo") : !isOn(lane, ".mute");
    lane.classList.toggle("silent", !heard);
    document.querySelector(`[data-source="${index}"]`)?.classList.toggle("silent", !heard);
    if (!byId("play").disabled) stems.hear(index, heard);
  });
}

for (const button of document.querySelectorAll(".mute, .solo")) {
  button.onclick = (event) => {
    button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
    if (event.detail) button.blur(); // after a mouse click, the space bar should still pause
    mix();
  };
}
for (const plot of document.querySelectorAll("[data-seek]")) {
  plot.onclick = (event) => {
    const box = plot.getBoundingClientRect();
    seek((duration * (event.clientX - box.left)) / box.width);
  };
}
byId("play").onclick = () => setPlaying(!playing);
byId("position").oninput = (event) => seek(Number(event.target.value));
document.onkeydown = (event) => {
  if (event.code !== "Space" || event.target.closest("button")) return;
  event.preventDefault();
  setPlaying(!playing);
};

show();
setInterval(follow, 40);
stems.load(addresses).then(
  () => {
    byId("play").disabled = false;
    mix();
  },
  (error) => (byId("status").textContent = `The stems cannot be played: ${error.message}.`),
);
