// Plays long stems from the files beside a saved page, whose scripts may not read them. Each stem
// has its own clock, and is steered to the first one's.

export class StreamedStems {
  static async of(addresses) {
    const ready = (player) =>
      new Promise((resolve, reject) => {
        player.onloadedmetadata = () => resolve(player);
        player.onerror = () => reject(new Error("keep this page in the folder of its stems"));
      });
    const players = await Promise.all(addresses.map((address) => ready(new Audio(address))));
    return Object.assign(new StreamedStems(), { players });
  }

  start(time, loop, tempo) {
    this.tempo = tempo;
    for (const player of this.players) {
      Object.assign(player, { currentTime: time, playbackRate: tempo });
      player.play().catch(() => {}); // a quick pause rejects it
    }
    this.steering = setInterval(() => this.steer(), 250);
  }

  steer() {
    for (const player of this.players.slice(1)) {
      const lag = this.players[0].currentTime - player.currentTime;
      if (Math.abs(lag) > 0.1 && !player.seeking) player.currentTime += lag;
      player.playbackRate = this.tempo * (Math.abs(lag) < 0.005 ? 1 : 1 + 0.02 * Math.sign(lag));
    }
  }

  stop() {
    clearInterval(this.steering);
    this.players.forEach((player) => player.pause());
  }

  time() {
    return this.players[0].ended ? Infinity : this.players[0].currentTime;
  }

  hear(index, gain) {
    Object.assign(this.players[index], { volume: gain, muted: !gain });
  }
}
