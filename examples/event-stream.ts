// A server of server-sent events, and a client that reads them from a fetch body.
//   npx tsx examples/event-stream.ts
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createEncoder,
  DispatchHandler,
  decodeStream,
  HttpServerCodec,
  HttpStreamHandler,
  httpResponseStream,
  pipeline,
  SseDecoder,
  SseEncoder,
  type SseEvent,
  sseEvent,
} from 'framewright';
import { HttpCompressor, listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

const HEADERS = {
  'Content-Type': 'text/event-stream',
  'Cache-Control': 'no-cache',
  'X-Accel-Buffering': 'no',
};

async function* eventsOf(words: AsyncIterable<string>): AsyncGenerator<Uint8Array> {
  const encoder = createEncoder(new SseEncoder());
  let id = 0;
  for await (const data of words) yield encoder.encode(sseEvent({ id: ++id, data }));
  // A stream that is cut between two events looks finished, so the last one says that it is.
  yield encoder.encode(sseEvent({ type: 'done', data: '' }));
}

export function startEventServer(port: number, words: () => AsyncIterable<string>): Promise<Server> {
  return listen({ port }, () =>
    pipeline()
      .add(new HttpServerCodec())
      .add(new HttpCompressor())
      .add(new HttpStreamHandler())
      .add(new DispatchHandler(() => httpResponseStream({ headers: HEADERS, body: eventsOf(words()) }))),
  );
}

export async function* readEvents(url: string): AsyncGenerator<SseEvent> {
  const response = await fetch(url);
  if (!response.ok || !response.headers.get('content-type')?.startsWith('text/event-stream'))
    throw new Error(`Expected an event stream, got ${response.status}: ${await response.text()}`);
  for await (const event of decodeStream(response.body, new SseDecoder())) {
    if (event.type === 'done') return;
    yield event;
  }
  throw new Error('The stream ended early');
}

if (isMain(import.meta.url)) {
  const server = await startEventServer(0, async function* () {
    for (const word of ['one', 'two', 'three']) yield await sleep(300, word);
  });
  for await (const { data } of readEvents(`http://127.0.0.1:${server.port}`)) console.log(data);
  await server.close();
}
