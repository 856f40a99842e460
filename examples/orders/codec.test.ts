import fc from 'fast-check';
import { codecProperties } from 'framewright/fuzz';
import { testFixtures } from 'framewright/testing';
import { test } from 'vitest';
import * as codec from './codec.js';
import { MAX_FRAME_LENGTH, orderPipeline, TYPES } from './codec.js';

testFixtures(new URL('orders.jsonl', import.meta.url), test, { pipeline: orderPipeline });
// Recorded from orders.pcap, as docs/cli.md shows.
testFixtures(new URL('captured.jsonl', import.meta.url), test, { codec });

const body = fc.record({ sku: fc.string(), quantity: fc.nat() });
const messages = fc.record({ type: fc.constantFrom(...TYPES), id: fc.nat(), body });
const properties = codecProperties({
  protocol: 'order',
  pipeline: orderPipeline,
  messages,
  maxHeldBytes: MAX_FRAME_LENGTH,
});
for (const [name, property] of Object.entries(properties)) test(name, () => fc.assert(property, { seed: 1 }));
