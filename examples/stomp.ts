// A STOMP publisher and subscriber, for RabbitMQ's STOMP plugin or any other broker.
//   npx tsx examples/stomp.ts 61613 /queue/demo            prints what arrives
//   npx tsx examples/stomp.ts 61613 /queue/demo hello      publishes
import {
  CallHandler,
  type Channel,
  pipeline,
  StompCodec,
  type StompFrame,
  StompHeartBeatHandler,
  StompSubframeAggregator,
  stompFrame,
} from 'framewright';
import { connect } from 'framewright/node';
import { isMain } from './run.js';

interface Session {
  readonly channel: Channel<StompFrame>;
  request(frame: StompFrame): Promise<void>;
}

async function logIn(port: number): Promise<Session> {
  const calls = new CallHandler<StompFrame, StompFrame>();
  const client = pipeline()
    .add(new StompCodec())
    .add(new StompSubframeAggregator())
    .add(new StompHeartBeatHandler())
    .add(calls);
  const channel = await connect({ port }, client);
  const request = async (frame: StompFrame): Promise<void> => {
    const reply = await calls.call(frame);
    if (reply.command !== 'ERROR') return;
    await channel.close();
    throw new Error(`The broker refused ${frame.command}: ${reply.headers.get('message')}`);
  };
  const headers = { 'accept-version': '1.2', host: '/', login: 'guest', passcode: 'guest' };
  await request(stompFrame({ command: 'CONNECT', headers }));
  return { channel, request };
}

export async function publish(port: number, destination: string, body: string | Uint8Array): Promise<void> {
  const { channel, request } = await logIn(port);
  await request(stompFrame({ command: 'SEND', headers: { destination, receipt: 'sent' }, body }));
  await request(stompFrame({ command: 'DISCONNECT', headers: { receipt: 'bye' } }));
  await channel.close();
}

/** Resolves once subscribed. Leaving a loop over the result closes the connection. */
export async function subscribe(port: number, destination: string): Promise<AsyncIterable<StompFrame>> {
  const { channel, request } = await logIn(port);
  await request(
    stompFrame({ command: 'SUBSCRIBE', headers: { destination, id: '1', receipt: 'subscribed' } }),
  );
  return channel;
}

if (isMain(import.meta.url)) {
  const [port = '61613', destination = '/queue/demo', body] = process.argv.slice(2);
  if (body !== undefined) await publish(Number(port), destination, body);
  else
    for await (const frame of await subscribe(Number(port), destination))
      console.log(JSON.stringify(frame.text()));
}
