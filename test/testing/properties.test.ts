import fc from 'fast-check';
import * as fw from 'framewright';
import { codecProperties } from 'framewright/fuzz';
import { describe, expect, test } from 'vitest';
import { latin1, SEED } from '../support/helpers.js';
import { lines } from '../support/network.js';

describe('codecProperties', () => {
  const rows = (aggregator) => () => lines().add(aggregator());
  const sequences = fc
    .array(fc.constantFrom('row', 'another row'), { minLength: 1 })
    .map((items) => [...items, '.']);

  test('finds an aggregator that grows when one valid item is repeated', () => {
    const greedy = () => ({
      heldBytes: 0,
      onRead(line) {
        this.heldBytes = /row$/.test(latin1(line)) ? this.heldBytes + line.length : 0;
      },
    });
    const pipeline = () =>
      fw
        .pipeline()
        .add(new fw.LineEncoder())
        .add(new fw.LineBasedFrameDecoder({ maxFrameLength: 20 }))
        .add(greedy());
    const { heldBytesWithinLimit } = codecProperties({ pipeline, sequences, maxHeldBytes: 500 });
    expect(fc.check(heldBytesWithinLimit, { ...SEED, endOnFailure: true }).errorInstance.message).toContain(
      'over the limit',
    );
  });

  test('takes whole sequences, and keeps their order', () => {
    const inOrder = () => ({ onRead: (line, ctx) => ctx.emit(latin1(line)) });
    fc.assert(codecProperties({ pipeline: rows(inOrder), sequences }).roundTrip, SEED);
  });
});
