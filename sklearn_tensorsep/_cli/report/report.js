// Joins the report's lanes to the player.
import { BufferedStems } from "../../_player/buffered.js";
import { decoded } from "../../_player/decoded.js";
import { Mixer } from "../../_player/mixer.js";
import { StreamedStems } from "../../_player/streamed.js";
import { Transport } from "../../_player/transport.js";

const { duration, rate } = document.body.dataset;
const lanes = [...document.querySelectorAll("[data-audio]")];
const addresses = lanes.map((lane) => lane.dataset.audio);
const transport = new Transport(document.getElementById("transport"), ({ position, loop }) => {
  for (const [name, time] of Object.entries({ played: position, ...loop })) {
    document.body.style.setProperty(`--${name}`, `${(100 * time) / duration}%`);
  }
});
const mixer = new Mixer((index, gain) => {
  transport.stems?.hear(index, gain);
  lanes[index].classList.toggle("silent", !gain);
  document.querySelector(`[data-source="${index}"]`)?.classList.toggle("silent", !gain);
});
for (const lane of lanes) {
  lane.querySelector(".head").append(mixer.add(lane.querySelector("h2").textContent));
}
for (const plot of document.querySelectorAll("[data-seek]")) {
  transport.seekOn(plot, (fraction) => fraction * duration);
}
window.transport = transport; // for the browser's console

try {
  const stems = addresses[0].startsWith("data:")
    ? new BufferedStems(await decoded(addresses, Number(rate)))
    : await StreamedStems.of(addresses);
  transport.load(stems, Number(duration));
  mixer.apply();
} catch (error) {
  document.getElementById("status").textContent = `The stems cannot be played: ${error.message}.`;
}
