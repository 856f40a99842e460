// A pipelined memcached client.
//   npx tsx examples/memcached/client.ts 11211 greeting hello      sets
//   npx tsx examples/memcached/client.ts 11211 greeting            gets
import { CallHandler } from 'framewright';
import { connect } from 'framewright/node';
import { isMain } from '../run.js';
import { type Command, type Items, type Limits, memcachedPipeline, type Status } from './codec.js';

export async function connectMemcached(port: number, limits?: Limits) {
  const calls = new CallHandler<Command, Items | Status>();
  const channel = await connect({ port }, memcachedPipeline(limits).add(calls));
  const refusal = (reply: Items | Status): Error => new Error(`memcached answered ${JSON.stringify(reply)}`);
  return {
    async get(...keys: string[]): Promise<Map<string, Uint8Array>> {
      const reply = await calls.call({ kind: 'memcached.get', keys });
      if (reply.kind !== 'memcached.items') throw refusal(reply);
      return new Map(reply.items.map(({ key, data }) => [key, data]));
    },
    async set(key: string, data: Uint8Array): Promise<void> {
      const reply = await calls.call({ kind: 'memcached.set', key, data });
      if (reply.kind !== 'memcached.status' || reply.text !== 'STORED') throw refusal(reply);
    },
    calls,
    close: () => channel.close(),
  };
}

if (isMain(import.meta.url)) {
  const [port = '11211', key = 'greeting', value] = process.argv.slice(2);
  const memcached = await connectMemcached(Number(port));
  if (value !== undefined) await memcached.set(key, new TextEncoder().encode(value));
  const data = (await memcached.get(key)).get(key);
  console.log(data ? JSON.stringify(new TextDecoder().decode(data)) : 'not found');
  await memcached.close();
}
