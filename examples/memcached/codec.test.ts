import fc from 'fast-check';
import { encodeAll } from 'framewright';
import { codecProperties } from 'framewright/fuzz';
import { testFixtures } from 'framewright/testing';
import { expect, test } from 'vitest';
import { MAX_LINE_LENGTH, memcachedPipeline } from './codec.js';

testFixtures(new URL('memcached.jsonl', import.meta.url), test, { pipeline: memcachedPipeline });

const item = fc.string({ maxLength: 20 }).map((data) => `VALUE key 0 ${data.length}\r\n${data}\r\n`);
const reply = fc.oneof(
  fc.constantFrom('STORED\r\n', 'SERVER_ERROR out of memory\r\n'),
  fc.array(item, { maxLength: 2 }).map((items) => `${items.join('')}END\r\n`),
);
const properties = codecProperties({
  protocol: 'memcached',
  pipeline: () => memcachedPipeline({ maxContentLength: 64 }),
  inputs: fc.array(reply, { minLength: 1 }).map((replies) => new TextEncoder().encode(replies.join(''))),
  maxHeldBytes: 64 + MAX_LINE_LENGTH + 1,
});
for (const [name, property] of Object.entries(properties)) test(name, () => fc.assert(property, { seed: 1 }));

test('a key cannot smuggle a command', () => {
  expect(() => encodeAll(memcachedPipeline(), { kind: 'memcached.get', keys: ['a\r\nflush_all'] })).toThrow(
    'Expected keys',
  );
});
