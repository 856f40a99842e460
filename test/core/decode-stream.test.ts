import { Readable } from 'node:stream';
import * as fw from 'framewright';
import { toNodeTransform } from 'framewright/node';
import { expect, test } from 'vitest';
import { bytes, collect, tick } from '../support/helpers.js';

const lines = () =>
  fw
    .pipeline()
    .add(new fw.LineBasedFrameDecoder({ maxFrameLength: 3 }))
    .add(new fw.StringDecoder());

/** A stream of these chunks, which then stays open. An error among them fails it. */
function source(...chunks) {
  const state = { pulls: 0, isCancelled: false };
  const pull = (controller) => {
    const chunk = chunks[state.pulls++];
    if (chunk instanceof Error) controller.error(chunk);
    else if (chunk) controller.enqueue(bytes(chunk));
  };
  const cancel = () => void Object.assign(state, { isCancelled: true });
  return Object.assign(state, { stream: new ReadableStream({ pull, cancel }, { highWaterMark: 0 }) });
}

async function outcome(messages) {
  const seen = [];
  try {
    for await (const message of messages) seen.push(message);
  } catch (error) {
    seen.push(`! ${error.code ?? error.message}`);
  }
  return seen;
}

const READS = ['a\nb', '\n'].map(bytes);

test.each([
  ['an array', () => READS],
  ['a Node stream', () => Readable.from(READS)],
  ['a Web stream', () => new Blob(READS).stream()],
  [
    "a stream that cannot be iterated, as Safari's",
    () => ({ getReader: () => new Blob(READS).stream().getReader() }),
  ],
  ['one read', () => bytes('a\nb\n')],
])('it takes %s', async (_, make) =>
  expect(await collect(fw.decodeStream(make(), lines()))).toEqual(['a', 'b']),
);

test('a response with no body has no messages, and anything else is named', async () => {
  expect(await collect(fw.decodeStream(null, lines()))).toEqual([]);
  expect(() => fw.decodeStream(new Response('a'), lines())).toThrow(TypeError);
  expect(await outcome(fw.decodeStream(['text'], lines()))).toEqual([expect.stringMatching(/bytes/)]);
});

test('it reads only when asked, and leaving cancels and unlocks the source', async () => {
  const given = source('a\nb\n', 'c\n');
  const messages = fw.decodeStream(given.stream, lines());
  await tick();
  expect(given.pulls).toBe(0);
  for await (const line of messages) if (line === 'b') break;
  expect([given.pulls, given.isCancelled, given.stream.locked]).toEqual([1, true, false]);
  expect(await messages.next()).toEqual({ done: true, value: undefined });
});

test("an error follows the messages before it, whether it is the source's or the input's", async () => {
  const bad = source('a\nlong\nb\n');
  expect(await outcome(fw.decodeStream(source('a\nb', new Error('cut')).stream, lines()))).toEqual([
    'a',
    '! cut',
  ]);
  expect([await outcome(fw.decodeStream(bad.stream, lines())), bad.isCancelled]).toEqual([
    ['a', '! frame.too-long'],
    true,
  ]);
});

test('onError hears of errors in their place, and the loop goes on', async () => {
  const seen = [];
  for await (const line of fw.decodeStream([bytes('a\nlong\nb\nc')], lines(), {
    onError: ({ code }) => seen.push(code),
  }))
    seen.push(line);
  expect(seen).toEqual(['a', 'frame.too-long', 'b', 'frame.truncated']);
});

test('a signal ends a read that is waiting, or one that has not begun', async () => {
  const [quiet, controller] = [source('a\n'), new AbortController()];
  const result = outcome(fw.decodeStream(quiet.stream, lines(), { signal: controller.signal }));
  await tick();
  controller.abort(new Error('enough'));
  expect([await result, quiet.isCancelled]).toEqual([['a', '! enough'], true]);
  expect(await outcome(fw.decodeStream(READS, lines(), { signal: controller.signal }))).toEqual(['! enough']);
});

test('calls of next that overlap keep the order', async () => {
  const messages = fw.decodeStream(Readable.from(READS), lines());
  expect((await Promise.all([1, 2, 3].map(() => messages.next()))).map(({ value }) => value)).toEqual([
    'a',
    'b',
    undefined,
  ]);
});

test('the transforms take one handler too', async () => {
  const event = () => [bytes('data: a\n\n')];
  const web = new Blob(event()).stream().pipeThrough(fw.toTransformStream(new fw.SseDecoder()));
  const node = Readable.from(event()).pipe(toNodeTransform(new fw.SseDecoder()));
  expect([await collect(web), await collect(node)]).toMatchObject([[{ data: 'a' }], [{ data: 'a' }]]);
});
