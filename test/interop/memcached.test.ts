import { expect, test } from 'vitest';
import { connectMemcached } from '../../examples/memcached/client.js';
import { bytes, latin1 } from '../support/helpers.js';
import { memcached } from './servers.js';

const server = memcached();

test('every call gets its own reply, past items that are too long and commands with no reply', async () => {
  const client = await connectMemcached(server.port, { maxContentLength: 1000 });
  await Promise.all([
    client.set('small', bytes('\r\nEND\r\n\0\xff')),
    client.set('big', new Uint8Array(100_000)),
  ]);
  const show = (found) =>
    found.then(
      (items) => [...items.values()].map(latin1).join(),
      ({ code }) => code,
    );
  const replies = [
    show(client.get('big', 'small')),
    client.calls.call({ kind: 'memcached.set', key: 'quiet', data: bytes('q'), noReply: true }),
    show(client.get('small', 'big')),
    show(client.get('quiet', 'missing', 'small')),
    client.calls.call({ kind: 'memcached.delete', key: 'quiet' }).then(({ text }) => text),
    show(client.get('quiet')),
  ];
  expect(await Promise.all(replies)).toEqual([
    'memcached.long-item',
    undefined,
    'memcached.long-item',
    'q,\r\nEND\r\n\0\xff',
    'DELETED',
    '',
  ]);
  await client.close();
});
