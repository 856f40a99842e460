import fc from 'fast-check';
import * as fw from 'framewright';
import { expect, test } from 'vitest';
import { collect, harness, latin1, SEED, tick } from '../../support/helpers.js';

// A request is "id name". Its answer is some lines "id name row", and then "id name end".
const parse = (line) => {
  const [id, name, part] = latin1(line).split(' ');
  return { kind: `db.${part}`, id: Number(id), name };
};
const BY_ORDER = { name: 'db', roleOf: ({ kind }) => (kind === 'db.row' ? 'interim' : 'reply') };
const BY_ID = {
  ...BY_ORDER,
  requestId: ({ id }) => id,
  replyId: ({ id }) => id,
  withId: (request, id) => ({ ...request, id }),
};

const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ ask: fc.constantFrom('call', 'call', 'stream', 'leave') }) },
  { weight: 4, arbitrary: fc.record({ answer: fc.nat(), rows: fc.constantFrom(0, 0, 2, 40) }) },
  fc.record({ abort: fc.nat() }),
  fc.record({ answer: fc.nat(), rows: fc.constant(0), isTooLong: fc.boolean() }),
);
const plans = fc.record({
  hasIds: fc.boolean(),
  maxInFlight: fc.constantFrom(undefined, 1, 3),
  maxId: fc.constantFrom(undefined, 2),
  steps: fc.array(step, { maxLength: 40, size: 'max' }),
  ending: fc.constantFrom('all answered', 'all answered', 'end', 'close', 'destroy'),
});

async function play({ hasIds, maxInFlight, maxId, steps, ending }) {
  const calls = new fw.CallHandler({ maxInFlight, maxId });
  const codec = {
    protocolRules: hasIds ? BY_ID : BY_ORDER,
    onRead: (line, ctx) => ctx.emit(parse(line)),
    onWrite: ({ id = 0, name }, ctx) => ctx.write(`${id} ${name}`),
  };
  const seen = harness(
    new fw.LineEncoder(),
    new fw.LineBasedFrameDecoder({ maxFrameLength: 40 }),
    codec,
    calls,
  );
  const [asked, unanswered, arrivals] = [[], [], []];
  let hasSkipped = false;
  const settle = async () => {
    await tick();
    for (const line of seen.output().split('\n').slice(0, -1)) {
      unanswered.push(line.split(' '));
      arrivals.push(Number(line.split(' ')[1]));
    }
    const ids = unanswered.map(([id]) => Number(id));
    expect(unanswered.length).toBeLessThanOrEqual(maxInFlight ?? Infinity);
    if (hasIds) expect(new Set(ids.filter((id) => id >= 1 && id <= (maxId ?? id))).size).toBe(ids.length);
  };
  const ask = (way) => {
    const entry = { name: `${asked.length}`, controller: new AbortController(), way };
    const given = [{ kind: 'db.query', name: entry.name }, { signal: entry.controller.signal }];
    const firstOf = async (stream) => {
      for await (const message of stream) return [message];
    };
    const result =
      way === 'call'
        ? calls.call(...given).then((reply) => [reply])
        : (way === 'stream' ? collect : firstOf)(calls.stream(...given));
    result.then(
      (messages) => Object.assign(entry, { messages }),
      (error) => Object.assign(entry, { error }),
    );
    asked.push(entry);
  };
  const answer = (pick, rows, isTooLong) => {
    const [[id, name] = []] = unanswered.splice(hasIds ? pick % unanswered.length : 0, 1);
    if (name === undefined || !seen.channel.isOpen) return;
    asked[name].rows = rows;
    hasSkipped ||= isTooLong;
    seen.feed(`${id} ${name} row\n`.repeat(rows), `${id} ${name} end${isTooLong ? ' '.repeat(40) : ''}\n`);
  };
  for (const each of steps) {
    if (each.ask) ask(each.ask);
    else if ('abort' in each) asked[each.abort % asked.length]?.controller.abort();
    else answer(each.answer, each.rows, each.isTooLong);
    await settle();
  }
  while (ending === 'all answered' && unanswered.length > 0) await settle(answer(0, 1));
  if (ending === 'close') void seen.channel.close();
  else if (ending === 'destroy') seen.channel.destroy();
  else seen.channel.finish();
  await tick();
  expect(arrivals).toEqual(arrivals.toSorted((one, other) => one - other));
  for (const { name, way, rows, messages, error, controller } of asked) {
    expect(messages ?? error, 'a call never settled').toBeDefined();
    if (error) expect(controller.signal.aborted || hasSkipped || ending !== 'all answered').toBe(true);
    else {
      const parts = [...Array(way === 'call' ? 0 : rows).fill('db.row'), 'db.end'].slice(
        0,
        way === 'leave' ? 1 : undefined,
      );
      expect(messages.map((message) => `${message.name} ${message.kind}`)).toEqual(
        parts.map((kind) => `${name} ${kind}`),
      );
    }
  }
}

test('every call settles with its own reply or an error', () =>
  fc.assert(fc.asyncProperty(plans, play), { ...SEED, numRuns: 600 }));
