// A proxy that keeps its clients' pipelining. Each client has a connection of its own to the server.
// It is for commands that have one reply each, so not for SUBSCRIBE or MONITOR.
//   npx tsx examples/redis-proxy.ts 6380 6379
import {
  CallHandler,
  DispatchHandler,
  pipeline,
  RedisArrayAggregator,
  RedisBulkStringAggregator,
  type RedisCommand,
  RedisDecoder,
  RedisEncoder,
  type RedisMessage,
} from 'framewright';
import { connect, listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

async function connectUpstream(port: number) {
  const calls = new CallHandler<RedisCommand, RedisMessage>();
  const channel = await connect(
    { port },
    pipeline()
      .add(new RedisEncoder())
      .add(new RedisDecoder())
      .add(new RedisBulkStringAggregator())
      .add(new RedisArrayAggregator())
      .add(calls),
  );
  return { calls, channel };
}

export function startRedisProxy(port: number, serverPort: number, concurrency = 128): Promise<Server> {
  return listen({ port }, () => {
    let upstream: ReturnType<typeof connectUpstream> | undefined;
    const forward = async (command: RedisMessage): Promise<RedisMessage> => {
      upstream ??= connectUpstream(serverPort);
      // In command mode, every message is an array of bulk strings.
      return (await upstream).calls.call(command as RedisCommand);
    };
    return pipeline()
      .add(new RedisEncoder())
      .add(new RedisDecoder({ mode: 'command' }))
      .add(new RedisBulkStringAggregator())
      .add(new RedisArrayAggregator())
      .add(new DispatchHandler(forward, { concurrency }))
      .add({ onInactive: () => void upstream?.then(({ channel }) => channel.close()).catch(() => {}) });
  });
}

if (isMain(import.meta.url)) {
  const [port = 6380, serverPort = 6379, concurrency] = process.argv.slice(2).map(Number);
  console.log(`Listening on ${(await startRedisProxy(port, serverPort, concurrency)).port}`);
}
