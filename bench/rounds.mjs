export const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

const isOurs = (name) => name.startsWith('framewright');
/** These are measured and shown, but are not the peer to beat. */
const isAside = (name) => /parses nothing|no add-ons/.test(name);

/**
 * Runs the contenders in turn, in the opposite order each round. `measure` returns a `speed`, and for a whole
 * program `cpu`, its microseconds of processor time for each request. For each of ours, returns the
 * median over the rounds of its speed as a multiple of the fastest peer's.
 */
export async function compare(contenders, rounds, measure) {
  const samples = Object.fromEntries(contenders.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 === 0 ? contenders : [...contenders].reverse())
      samples[name].push(await measure(name));
  }
  const middle = (name, field) => median(samples[name].map((sample) => sample[field]));
  const against = (name, peer) => {
    const ratios = samples[name].map(({ speed }, round) => speed / samples[peer][round].speed);
    return { peer, ratio: median(ratios), least: Math.min(...ratios), most: Math.max(...ratios) };
  };
  // The peer is the one that we do worst against: on a machine whose speed swings, medians alone can name another.
  const first = contenders.find(isOurs);
  const [peer] = contenders
    .filter((name) => !isOurs(name) && !isAside(name))
    .sort((a, b) => against(first, a).ratio - against(first, b).ratio);
  const aside = contenders.find(isAside);
  return contenders.filter(isOurs).map((name) => ({
    name,
    ...against(name, peer),
    speed: middle(name, 'speed'),
    cpu: middle(name, 'cpu'),
    peerCpu: middle(peer, 'cpu'),
    aside: aside && { ...against(name, aside), overPeer: against(aside, peer).ratio },
  }));
}
