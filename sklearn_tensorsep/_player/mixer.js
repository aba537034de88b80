// Mute, solo and volume for each stem.

const SWITCHES = `<button class="mute" aria-pressed="false">Mute</button>
<button class="solo" aria-pressed="false">Solo</button>
<input class="volume" type="range" value="100">`;

const isOn = (button) => button.getAttribute("aria-pressed") === "true";

export class Mixer {
  // `onGain(index, gain)` is called for every stem after each change.
  constructor(onGain) {
    this.onGain = onGain;
    this.strips = [];
  }

  // Return the switches of one more stem.
  add(name) {
    const element = Object.assign(document.createElement("span"), { className: "switches" });
    element.innerHTML = SWITCHES;
    const [mute, solo, volume] = element.children;
    mute.setAttribute("aria-label", `Mute ${name}`);
    solo.setAttribute("aria-label", `Solo ${name}`);
    volume.setAttribute("aria-label", `Volume of ${name}`);
    for (const button of [mute, solo]) {
      button.onclick = () => {
        button.setAttribute("aria-pressed", !isOn(button));
        this.apply();
      };
    }
    volume.oninput = () => this.apply();
    this.strips.push({ mute, solo, volume });
    return element;
  }

  // The square of a slider's position is nearer to how it is heard.
  get gains() {
    const anySolo = this.strips.some(({ solo }) => isOn(solo));
    const isHeard = ({ mute, solo }) => (anySolo ? isOn(solo) : !isOn(mute));
    return this.strips.map((strip) => (strip.volume.value / 100) ** 2 * isHeard(strip));
  }

  apply() {
    this.gains.forEach((gain, index) => this.onGain(index, gain));
  }
}
