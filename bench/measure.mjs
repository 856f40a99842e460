// Measures one contender on one workload, and prints the result as JSON. run.mjs starts it.
import benny from 'benny';
import { Checksum } from './checksum.mjs';
import { decoders } from './decoders.mjs';
import { encoders } from './encoders.mjs';
import { build, buildMessages, encoderWorkloads, workloads } from './workloads.mjs';

const [workload, contender, readSize, warmUp, seconds = '0.5'] = process.argv.slice(2);

function prepare(name, who) {
  const isEncoding = name in encoderWorkloads;
  const { protocol, reads, sources } = isEncoding ? buildMessages(name) : build(name, Number(readSize));
  const run = (isEncoding ? encoders : decoders)[protocol][who];
  return (
    run &&
    (async () => {
      const sum = new Checksum();
      await run(reads ?? sources, sum);
      return sum.value;
    })
  );
}

// Call sites that all protocols share get slower once they have seen them all.
if (warmUp === 'mixed' && contender.startsWith('framewright')) {
  for (const name of [...Object.keys(workloads), ...Object.keys(encoderWorkloads)]) {
    for (const who of ['framewright', 'framewright messages']) await prepare(name, who)?.();
  }
}

const pass = prepare(workload, contender);
const checksum = await pass();
for (const until = performance.now() + 300; performance.now() < until; ) await pass();
const options = { minSamples: 5, minTime: 0.02, maxTime: Number(seconds), delay: 0 };
const { results } = await benny.suite(workload, benny.add(contender, pass, options));
console.log(JSON.stringify({ checksum, seconds: results[0].details.median }));
