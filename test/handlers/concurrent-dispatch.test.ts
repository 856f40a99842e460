import fc from 'fast-check';
import * as fw from 'framewright';
import { expect, test } from 'vitest';
import { deferred, harness, SEED, tick } from '../support/helpers.js';
import { exchange, serve } from '../support/network.js';

const plans = fc.record({
  concurrency: fc.integer({ min: 1, max: 5 }),
  ordered: fc.boolean(),
  outcomes: fc.array(fc.constantFrom('later', 'later', 'at once', 'fails', 'silent'), {
    maxLength: 20,
    size: 'max',
  }),
  picks: fc.infiniteStream(fc.nat()),
});

test('every request is answered once, in order if asked, with no more at work than the concurrency', () =>
  fc.assert(
    fc.asyncProperty(plans, async ({ concurrency, ordered, outcomes, picks }) => {
      const working = [];
      const respond = (line) => {
        expect(working.length).toBeLessThan(concurrency);
        return outcomes[line] === 'at once'
          ? line
          : working[working.push({ line, ...deferred() }) - 1].promise;
      };
      const handler = new fw.DispatchHandler(respond, {
        concurrency,
        ordered,
        failureReply: (error, line) => (error.isPlanned ? line : 'unplanned'),
      });
      const seen = harness(
        new fw.LineEncoder(),
        new fw.LineBasedFrameDecoder(),
        new fw.StringDecoder(),
        handler,
      );
      seen.feed(outcomes.map((_, index) => `${index}\n`).join(''));
      seen.channel.finish();
      expect(working.length).toBeGreaterThanOrEqual(
        outcomes.slice(0, concurrency).filter((each) => each !== 'at once').length,
      );
      while (working.length > 0) {
        const [{ line, resolve, reject }] = working.splice(picks.next().value % working.length, 1);
        if (outcomes[line] === 'fails') reject(Object.assign(new Error('failed'), { isPlanned: true }));
        else resolve(outcomes[line] === 'silent' ? undefined : line);
        await tick();
      }
      const replies = seen.output().split('\n').slice(0, -1).map(Number);
      expect(ordered ? replies : replies.sort((one, other) => one - other)).toEqual(
        [...outcomes.keys()].filter((index) => outcomes[index] !== 'silent'),
      );
    }),
    { ...SEED, numRuns: 300 },
  ));

test('a reply that waits for an earlier one keeps its place in the concurrency', async () => {
  const [first, started] = [deferred(), []];
  const respond = (line) => (started.push(line) === 1 ? first.promise : line);
  const seen = harness(
    new fw.LineEncoder(),
    new fw.LineBasedFrameDecoder(),
    new fw.DispatchHandler(respond, { concurrency: 3 }),
  );
  seen.feed('a\nb\nc\nd\n');
  await tick();
  expect([started.length, seen.output()]).toEqual([3, '']);
  first.resolve('A');
  await tick();
  expect(seen.output()).toBe('A\nb\nc\nd\n');
});

test('closeAfter lets earlier replies leave first, and later ones not at all', async () => {
  const respond = async (line) => (line === 'slow' ? tick().then(() => line) : line);
  const { port } = await serve(() =>
    fw
      .pipeline()
      .add(new fw.LineEncoder())
      .add(new fw.LineBasedFrameDecoder())
      .add(new fw.StringDecoder())
      .add(new fw.DispatchHandler(respond, { concurrency: 9, closeAfter: (reply) => reply === 'quit' })),
  );
  expect(await exchange(port, 'slow\nquit\nlate\n')).toBe('slow\nquit\n');
});
