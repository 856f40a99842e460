// Measures one contender on one workload, and prints the result as JSON. run.mjs starts it.
import benny from 'benny';
import { Checksum } from './checksum.mjs';
import { decoders } from './decoders.mjs';
import { encoders } from './encoders.mjs';
import { median } from './rounds.mjs';
import { build, buildMessages, encoderWorkloads, workloads } from './workloads.mjs';

const [workload, contender, readSize, warmUp, seconds = '0.5'] = process.argv.slice(2);

if (contender.endsWith('no add-ons'))
  Object.assign(process.env, { WS_NO_BUFFER_UTIL: '1', WS_NO_UTF_8_VALIDATE: '1' });

/** The seconds that each pass took. They are timed here, since benny cannot leave out making the reads fresh. */
const passes = [];

function prepare(name, who) {
  const isEncoding = name in encoderWorkloads;
  const { protocol, reads, sources } = isEncoding ? buildMessages(name) : build(name, Number(readSize));
  const run = (isEncoding ? encoders : decoders)[protocol][who];
  // ws unmasks in place.
  const originals = protocol === 'websocket' ? reads.map((read) => Buffer.from(read)) : [];
  return (
    run &&
    (async () => {
      for (const [index, original] of originals.entries()) reads[index].set(original);
      const sum = new Checksum();
      const start = performance.now();
      await run(reads ?? sources, sum);
      passes.push((performance.now() - start) / 1000);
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
passes.length = 0;
await benny.suite(workload, benny.add(contender, pass, options));
console.log(JSON.stringify({ checksum, seconds: median(passes) }));
