import { execFileSync } from 'node:child_process';
import { decoders } from './decoders.mjs';
import { encoders } from './encoders.mjs';
import { encoderWorkloads, workloads } from './workloads.mjs';

export const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

const isOurs = (name) => name.startsWith('framewright');

/**
 * Runs the contenders in turn, in the opposite order each round. `speedOf` says how fast one was. For each of
 * ours, returns the median over the rounds of its speed as a multiple of the fastest peer's.
 */
export async function compare(contenders, rounds, speedOf) {
  const speeds = Object.fromEntries(contenders.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 === 0 ? contenders : [...contenders].reverse())
      speeds[name].push(await speedOf(name));
  }
  const [peer] = contenders
    .filter((name) => !isOurs(name))
    .sort((a, b) => median(speeds[b]) - median(speeds[a]));
  return contenders.filter(isOurs).map((name) => {
    const ratios = speeds[name].map((speed, round) => speed / speeds[peer][round]);
    return {
      name,
      peer,
      ratio: median(ratios),
      least: Math.min(...ratios),
      most: Math.max(...ratios),
      speed: median(speeds[name]),
    };
  });
}

export async function compareCodecs(workload, { node, rounds, readSize, mixed }) {
  const all =
    workload in workloads ? decoders[workloads[workload][0]] : encoders[encoderWorkloads[workload][0]];
  let agreed;
  const results = await compare(Object.keys(all), rounds, (name) => {
    const words = [
      '--no-deprecation',
      new URL('measure.mjs', import.meta.url).pathname,
      workload,
      name,
      readSize,
      mixed ? 'mixed' : 'alone',
    ];
    const { checksum, seconds } = JSON.parse(
      execFileSync(node, words, { encoding: 'utf8' }).trim().split('\n').at(-1),
    );
    agreed ??= checksum;
    if (checksum !== agreed)
      throw new Error(`${workload}: ${name} computed ${checksum}, but another contender ${agreed}`);
    return 1 / seconds;
  });
  return results.map((result) => ({
    ...result,
    row: workload + result.name.replace(/^framewright ?(.*)/, (_, variant) => variant && ` (${variant})`),
    detail: `${(1000 / result.speed).toFixed(2)} ms a pass`,
  }));
}
