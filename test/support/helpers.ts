import { readdirSync } from 'node:fs';
import { EmbeddedChannel } from 'framewright';
import { loadFixtures } from 'framewright/testing';

/** One byte for each character. */
export const bytes = (text) => new Uint8Array(Buffer.from(text, 'latin1'));
export const latin1 = (data) => Buffer.from(data).toString('latin1');
export const kinds = (messages) => messages.map((message) => message.kind);
export const tick = () => new Promise((resolve) => setImmediate(resolve));
export const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

export const SEED = { seed: 20_261_220 };
export const FIXTURE_FILES = readdirSync('fixtures').map((name) => `fixtures/${name}`);
/** Those of the first protocols, each of whose faults is one error and whose messages can be written as they came. */
export const coreFixtures = () =>
  ['http', 'redis', 'stomp', 'framing', 'edges', 'read-only', 'websocket'].flatMap((name) =>
    loadFixtures(`fixtures/${name}.jsonl`),
  );
export const allFixtures = () => FIXTURE_FILES.flatMap((file) => loadFixtures(file));

/** Takes all that a channel has written, as text. */
export function written(channel) {
  let text = '';
  for (let next = channel.readOutbound(); next; next = channel.readOutbound()) text += latin1(next);
  return text;
}

export function encode(encoder, ...messages) {
  const channel = new EmbeddedChannel(encoder);
  channel.writeOutbound(...messages);
  return written(channel);
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown');
}

/** A channel whose last handler collects messages, errors and events. `ctx` is that handler's context. */
export function harness(...handlers) {
  const seen = { messages: [], errors: [], events: [], ctx: undefined, onMessage: undefined };
  const channel = new EmbeddedChannel(...handlers, {
    name: 'app',
    onAdded(ctx) {
      seen.ctx = ctx;
    },
    onRead(message, ctx) {
      seen.messages.push(message);
      seen.onMessage?.(message, ctx);
    },
    onError: (error) => seen.errors.push(error),
    onEvent(event, ctx) {
      seen.events.push(event);
      ctx.emitEvent(event);
    },
  });
  return Object.assign(seen, {
    channel,
    feed: (...reads) =>
      channel.writeInbound(...reads.map((read) => (typeof read === 'string' ? bytes(read) : read))),
    write: (...messages) => channel.writeOutbound(...messages),
    output: () => written(channel),
    codes: () => seen.errors.map((error) => error.code),
    held: () => channel.pipeline.describe().reduce((sum, { heldBytes }) => sum + heldBytes, 0),
  });
}

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** The bytes of heap and of array buffers that are alive. */
export function liveMemory() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
