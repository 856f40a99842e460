// A small key-value store that redis-cli can talk to.
//   npx tsx examples/redis-server.ts
//   redis-cli -p 6380 SET greeting hello
import {
  DispatchHandler,
  pipeline,
  RedisArrayAggregator,
  RedisBulkStringAggregator,
  type RedisCommand,
  RedisDecoder,
  RedisEncoder,
  type RedisMessage,
  redisBulk,
  redisError,
  redisInteger,
  redisNull,
  redisSimple,
} from 'framewright';
import { listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

function execute({ items }: RedisCommand, store: Map<string, Uint8Array>): RedisMessage {
  const name = items[0].text().toUpperCase();
  const keys = items.slice(1).map(({ value }) => Buffer.from(value).toString('latin1'));
  if (name === 'PING' && keys.length === 0) return redisSimple('PONG');
  if (name === 'DEL' && keys.length > 0) return redisInteger(keys.filter((key) => store.delete(key)).length);
  if (name === 'GET' && keys.length === 1) {
    const value = store.get(keys[0]);
    return value ? redisBulk(value) : redisNull();
  }
  if (name === 'SET' && keys.length === 2) {
    // A copy, since the value is a view that would keep its whole read alive.
    store.set(keys[0], items[2].value.slice());
    return redisSimple('OK');
  }
  return redisError(`ERR unknown command or wrong number of arguments: ${JSON.stringify(name.slice(0, 40))}`);
}

export function startStore(port: number): Promise<Server> {
  const store = new Map<string, Uint8Array>();
  return listen({ port }, () =>
    pipeline()
      .add(new RedisEncoder({ version: 2 }))
      .add(new RedisDecoder({ mode: 'command', maxElements: 1024, maxMessageLength: 1 << 24 }))
      .add(new RedisBulkStringAggregator())
      .add(new RedisArrayAggregator())
      // In command mode, every message is an array of bulk strings.
      .add(new DispatchHandler((command) => execute(command as RedisCommand, store)))
      .add({
        onError(error, ctx) {
          ctx.write(redisError(`ERR Protocol error: ${error.message}`));
          ctx.close();
        },
      }),
  );
}

if (isMain(import.meta.url)) console.log('Listening on', (await startStore(6380)).port);
