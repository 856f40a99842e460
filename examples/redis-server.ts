// A small key-value store with publish and subscribe, for redis-cli, ioredis or node-redis.
//   npx tsx examples/redis-server.ts 6380
//   redis-cli -p 6380 SET greeting hello
import {
  type Channel,
  DispatchHandler,
  pipeline,
  RedisArrayAggregator,
  RedisBulkStringAggregator,
  type RedisCommand,
  RedisDecoder,
  RedisEncoder,
  type RedisMessage,
  redisArray,
  redisBulk,
  redisError,
  redisInteger,
  redisMap,
  redisNull,
  redisPush,
  redisSimple,
} from 'framewright';
import { listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

const OK = redisSimple('OK');
/** A subscriber that falls this far behind is dropped, as Redis does. */
const MAX_PENDING_BYTES = 32 * 2 ** 20;

// Names are bytes. As Latin-1 text they can be the keys of a Map, and lose nothing.
const toName = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');
const toBytes = (name: string): Uint8Array => Buffer.from(name, 'latin1');

interface Store {
  readonly values: Map<string, Uint8Array>;
  readonly subscribers: Map<string, Set<Channel>>;
}

/** One client. The encoder writes RESP3's maps and pushes as lists until the client says HELLO 3. */
class Session {
  readonly encoder = new RedisEncoder({ version: 2 });
  readonly #topics = new Set<string>();
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  execute({ items }: RedisCommand, channel: Channel): RedisMessage | undefined {
    const { values, subscribers } = this.#store;
    const name = items[0].text().toUpperCase();
    const args = items.slice(1).map(({ value }) => toName(value));
    // In RESP2, a reply could not be told from a message.
    if (this.encoder.version === 2 && this.#topics.size > 0) {
      if (name === 'PING') return redisArray(['pong', items[1] ?? '']);
      if (!/^(?:(?:UN)?SUBSCRIBE|QUIT)$/.test(name))
        return redisError('ERR only (UN)SUBSCRIBE, PING and QUIT are allowed while subscribed');
    }
    if (name === 'GET' && args.length === 1) {
      const value = values.get(args[0]);
      return value ? redisBulk(value) : redisNull();
    }
    if (name === 'SET' && args.length === 2) {
      // A copy, since the value is a view that would keep its whole read alive.
      values.set(args[0], items[2].value.slice());
      return OK;
    }
    if (name === 'DEL' && args.length > 0)
      return redisInteger(args.filter((key) => values.delete(key)).length);
    if (name === 'PUBLISH' && args.length === 2) {
      const channels = [...(subscribers.get(args[0]) ?? [])];
      for (const each of channels) each.write(redisPush(['message', items[1], items[2]]));
      return redisInteger(channels.length);
    }
    if ((name === 'SUBSCRIBE' && args.length > 0) || name === 'UNSUBSCRIBE')
      return this.#subscribe(name === 'SUBSCRIBE', args, channel);
    if (name === 'PING' && args.length <= 1) return items[1] ?? redisSimple('PONG');
    if (name === 'HELLO') return this.#hello(args, channel);
    if (name === 'INFO')
      return redisBulk('# Server\r\nredis_version:7.0.0\r\n# Persistence\r\nloading:0\r\n');
    if (name === 'QUIT' || (name === 'CLIENT' && /^SET(?:INFO|NAME)$/i.test(args[0]))) return OK;
    return redisError(
      `ERR unknown command or wrong number of arguments: ${JSON.stringify(name.slice(0, 40))}`,
    );
  }

  leave(channel: Channel): void {
    for (const topic of this.#topics) this.#setSubscribed(topic, false, channel);
  }

  #hello([version = String(this.encoder.version)]: string[], channel: Channel): RedisMessage {
    if (version !== '2' && version !== '3') return redisError('NOPROTO unsupported protocol version');
    this.encoder.version = version === '2' ? 2 : 3;
    const [proto, id] = [redisInteger(this.encoder.version), redisInteger(channel.id)];
    return redisMap({
      server: 'redis',
      version: '7.0.0',
      proto,
      id,
      mode: 'standalone',
      role: 'master',
      modules: redisArray([]),
    });
  }

  /** Each topic gets a confirmation of its own, so there is no one reply to return. */
  #subscribe(subscribes: boolean, given: string[], channel: Channel): undefined {
    const topics = given.length > 0 ? given : [...this.#topics];
    const confirm = (topic: Uint8Array | RedisMessage): void =>
      channel.write(
        redisPush([subscribes ? 'subscribe' : 'unsubscribe', topic, redisInteger(this.#topics.size)]),
      );
    for (const topic of topics) {
      this.#setSubscribed(topic, subscribes, channel);
      confirm(toBytes(topic));
    }
    if (topics.length === 0) confirm(redisNull());
  }

  #setSubscribed(topic: string, isSubscribed: boolean, channel: Channel): void {
    const { subscribers } = this.#store;
    const channels = subscribers.get(topic) ?? new Set();
    this.#topics[isSubscribed ? 'add' : 'delete'](topic);
    channels[isSubscribed ? 'add' : 'delete'](channel);
    if (channels.size > 0) subscribers.set(topic, channels);
    else subscribers.delete(topic);
  }
}

export function startStore(port: number): Promise<Server> {
  const store: Store = { values: new Map(), subscribers: new Map() };
  const isQuit = (command: RedisMessage): boolean =>
    /^quit$/i.test((command as RedisCommand).items[0].text());
  return listen({ port, maxPendingBytes: MAX_PENDING_BYTES }, () => {
    const session = new Session(store);
    return (
      pipeline()
        .add(session.encoder)
        .add(new RedisDecoder({ mode: 'command', maxElements: 1024, maxMessageLength: 1 << 24 }))
        .add(new RedisBulkStringAggregator())
        .add(new RedisArrayAggregator())
        // In command mode, every message is an array of bulk strings.
        .add(
          new DispatchHandler((command, { channel }) => session.execute(command as RedisCommand, channel), {
            closeAfter: (_, command) => isQuit(command),
          }),
        )
        .add({
          onError(error, ctx) {
            ctx.write(redisError(`ERR Protocol error: ${error.message}`));
            ctx.close();
          },
          onInactive: (ctx) => session.leave(ctx.channel),
        })
    );
  });
}

if (isMain(import.meta.url))
  console.log('Listening on', (await startStore(Number(process.argv[2] ?? 6380))).port);
