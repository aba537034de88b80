// A source for `BufferedStems` that holds compressed stems whole.

export async function decoded(addresses, rate) {
  const context = new OfflineAudioContext(1, 1, rate);
  const bytes = async (address) => (await fetch(address)).arrayBuffer();
  const decode = async (address) => context.decodeAudioData(await bytes(address));
  const buffers = await Promise.all(addresses.map(decode));
  return {
    rate,
    nStems: buffers.length,
    nChannels: buffers[0].numberOfChannels,
    length: buffers[0].length,
    prepare: () => true,
    copy(stem, channel, from, out) {
      out.set(buffers[stem].getChannelData(channel).subarray(from, from + out.length));
    },
  };
}
