// Joins the project's stems to the player, and lists the players with their switches.
import { byId, element, playerLabel } from "./dom.js";
import { BufferedStems } from "./player/buffered.js";
import { Mixer } from "./player/mixer.js";
import { Transport } from "./player/transport.js";
import { TileSource } from "./tiles.js";

export class Listening extends EventTarget {
  // The events are "position" and "gains".
  constructor(project) {
    super();
    this.transport = new Transport(byId("transport"), () => this.dispatchEvent(new Event("position")));
    project.addEventListener("work", () => {
      const run = project.work?.run;
      if (run?.id !== this.runId) this.load(project.id, run);
      if (!run) return;
      this.source.names = project.work.tiles;
      const sample = Math.round(this.transport.position * this.source.rate);
      this.source.prepare(sample, sample + 1);
    });
  }

  load(id, run) {
    const old = this.transport.stems;
    this.runId = run?.id;
    this.source = run && new TileSource(id, run);
    this.transport.load(run && new BufferedStems(this.source), run ? run.shape[2] / run.sample_rate : 0);
    old?.close();
    this.mixer = new Mixer((index, gain) => {
      this.transport.stems.hear(index, gain);
      this.dispatchEvent(new Event("gains"));
    });
    byId("players").replaceChildren(...(run?.players ?? []).map((p, index) => this.strip(p, index)));
  }

  strip(player, index) {
    const isPoor = player.quality === "poor";
    const words = player.quality ? `${isPoor ? "⚠ " : ""}probably ${player.quality}` : "";
    const strip = element(
      "li",
      {},
      element("h2", {}, ...playerLabel(player, index)),
      element("span", { className: isPoor ? "quality poor" : "quality" }, words),
      this.mixer.add(player.name),
    );
    strip.style.setProperty("--colour", player.colour);
    return strip;
  }
}
