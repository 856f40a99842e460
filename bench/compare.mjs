import { execFileSync } from 'node:child_process';
import { decoders } from './decoders.mjs';
import { encoders } from './encoders.mjs';
import { compare } from './rounds.mjs';
import { encoderWorkloads, workloads } from './workloads.mjs';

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
    return { speed: 1 / seconds };
  });
  return results.flatMap(({ aside, ...result }) => [
    {
      ...result,
      row: workload + result.name.replace(/^framewright ?(.*)/, (_, variant) => variant && ` (${variant})`),
      detail: `${(1000 / result.speed).toFixed(2)} ms a pass`,
    },
    ...(aside ? [{ ...aside, row: `${workload} (no add-ons)`, detail: 'the same passes' }] : []),
  ]);
}
