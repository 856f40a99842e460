import fc from 'fast-check';
import { cutInto, cuts, damaged } from 'framewright/fuzz';
import { expect, test } from 'vitest';
import { makePipeline, PROTOCOLS } from '../../protocols/table.js';
import { allSamples } from '../../testing/fuzz/built-in.js';
import { checkBothDrivers } from '../support/both-drivers.js';
import { allFixtures, bytes, SEED } from '../support/helpers.js';
import { traces } from '../support/traces.js';

test.each(allFixtures())('both drivers give the same trace at every cut: $name', checkBothDrivers);

test.each(Object.keys(PROTOCOLS))('both drivers give the same trace for damaged %s', (protocol) => {
  const inputs = allSamples(protocol).chain(({ options, input }) =>
    fc.tuple(fc.constant(options), damaged(fc.constant(bytes(input)))),
  );
  let entries = 0;
  const agree = ([options, input], sizes) => {
    const [channel, core] = traces(() => makePipeline(protocol, options), cutInto(input, sizes));
    entries += channel.length;
    expect(core).toEqual(channel);
  };
  fc.assert(fc.property(inputs, cuts(), agree), { ...SEED, numRuns: 200 });
  expect(entries).toBeGreaterThan(100);
});
