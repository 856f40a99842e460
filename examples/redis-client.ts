// A pipelined Redis client that subscribes and calls on one connection. It sends its arguments as one command.
//   npx tsx examples/redis-client.ts 6379 SET greeting hello
//   npx tsx examples/redis-client.ts 6379 SUBSCRIBE news
import {
  CallHandler,
  pipeline,
  type RedisCommand,
  RedisEncoder,
  RedisReplyError,
  type RedisValue,
  RedisValueDecoder,
  redisCommand,
} from 'framewright';
import { connect } from 'framewright/node';
import { isMain } from './run.js';

export interface RedisClient {
  /** Resolves with the reply: for SUBSCRIBE and the like, the last confirmation. */
  send(...args: (string | number)[]): Promise<RedisValue>;
  /** Sends a command without waiting. Its reply comes with the pushes. */
  post(...args: string[]): Promise<void>;
  /** Published messages, MONITOR lines, and whatever else answers no `send`. */
  readonly pushes: AsyncIterable<RedisValue>;
  close(): Promise<void>;
}

export async function connectRedis(port: number): Promise<RedisClient> {
  const calls = new CallHandler<RedisCommand, RedisValue>();
  const channel = await connect(
    { port },
    pipeline().add(new RedisEncoder()).add(new RedisValueDecoder()).add(calls),
  );
  return {
    async send(...args) {
      const reply = await calls.call(redisCommand(...args));
      if (reply instanceof RedisReplyError) throw reply;
      return reply;
    },
    post: (...args) => channel.send(redisCommand(...args)),
    pushes: channel,
    close: () => channel.close(),
  };
}

if (isMain(import.meta.url)) {
  const [port = '6379', ...args] = process.argv.slice(2);
  const redis = await connectRedis(Number(port));
  console.log(await redis.send(...(args.length > 0 ? args : ['PING'])));
  if (/^(?:[ps]?subscribe|monitor)$/i.test(args[0])) for await (const push of redis.pushes) console.log(push);
  await redis.close();
}
