// A pipelined Redis client. It sends its arguments as one command.
//   npx tsx examples/redis-client.ts 6379 SET greeting hello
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
  send(...args: (string | number)[]): Promise<RedisValue>;
  /** Sends a command that only pushes answer, such as SUBSCRIBE. */
  post(...args: string[]): Promise<void>;
  /** What the server sends unasked. */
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
  await redis.close();
}
