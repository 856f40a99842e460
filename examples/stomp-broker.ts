// A STOMP broker with topics and no login. It serves WebSocket and a page on one port, and plain TCP on another.
//   npx tsx examples/stomp-broker.ts 8080 61613
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import {
  type Context,
  DispatchHandler,
  type Flow,
  Handler,
  HttpObjectAggregator,
  type HttpRequest,
  type HttpResponse,
  HttpServerCodec,
  httpResponse,
  type PipelineOf,
  pipeline,
  StompCodec,
  type StompFrame,
  StompHeartBeatHandler,
  StompSubframeAggregator,
  stompFrame,
  WebSocketCodec,
  WebSocketPayloadCodec,
  WebSocketServerHandshake,
} from 'framewright';
import { type ListenOptions, listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

interface Subscription {
  readonly id: string;
  readonly destination: string;
  readonly ctx: Context<never, StompFrame>;
}

const VERSIONS = ['1.2', '1.1', '1.0'];
/** A subscriber that falls this far behind is dropped, so that it cannot hold up the others. */
const LIMITS = { maxPendingBytes: 64 * 2 ** 20 };

class Topics {
  readonly #subscribers = new Map<string, Set<Subscription>>();
  #messageCount = 0;

  add(subscription: Subscription): void {
    const { destination } = subscription;
    this.#subscribers.set(destination, (this.#subscribers.get(destination) ?? new Set()).add(subscription));
  }

  remove(subscription: Subscription): void {
    const others = this.#subscribers.get(subscription.destination);
    others?.delete(subscription);
    if (others?.size === 0) this.#subscribers.delete(subscription.destination);
  }

  publish(destination: string, { headers, body }: StompFrame): void {
    const shared = headers.without('receipt', 'subscription').with('message-id', ++this.#messageCount);
    for (const { id, ctx } of this.#subscribers.get(destination) ?? []) {
      try {
        ctx.write(stompFrame({ command: 'MESSAGE', headers: shared.append('subscription', id), body }));
      } catch (error) {
        // Its version of STOMP cannot spell one of the headers, which is no fault of the publisher's.
        ctx.close(error as Error);
      }
    }
  }
}

class Session extends Handler<Flow<StompFrame, never, never, StompFrame>> {
  readonly #topics: Topics;
  readonly #subscriptions = new Map<string, Subscription>();
  #isConnected = false;

  constructor(topics: Topics) {
    super();
    this.#topics = topics;
  }

  override onRead(frame: StompFrame, ctx: Context<never, StompFrame>): void {
    const problem = this.#isConnected ? this.#serve(frame, ctx) : this.#connect(frame, ctx);
    const headers = { 'receipt-id': frame.headers.get('receipt'), message: problem };
    if (problem) ctx.write(stompFrame({ command: 'ERROR', headers }));
    else if (headers['receipt-id'] !== undefined) ctx.write(stompFrame({ command: 'RECEIPT', headers }));
    if (problem || frame.command === 'DISCONNECT') ctx.close();
  }

  override onError(error: Error, ctx: Context<never, StompFrame>): void {
    ctx.write(stompFrame({ command: 'ERROR', headers: { message: 'Bad input' }, body: error.message }));
    ctx.close(error);
  }

  override onRemoved(): void {
    for (const subscription of this.#subscriptions.values()) this.#topics.remove(subscription);
  }

  /** This and `#serve` return what is wrong with the frame, if anything is. */
  #connect({ command, headers }: StompFrame, ctx: Context<never, StompFrame>): string | undefined {
    if (command !== 'CONNECT' && command !== 'STOMP') return 'Send CONNECT first';
    const offered = (headers.get('accept-version') ?? '1.0').split(/ *, */);
    const version = VERSIONS.find((each) => offered.includes(each));
    if (!version) return `This broker speaks STOMP ${VERSIONS.join(', ')}`;
    this.#isConnected = true;
    ctx.write(stompFrame({ command: 'CONNECTED', headers: { version } }));
    return undefined;
  }

  #serve(frame: StompFrame, ctx: Context<never, StompFrame>): string | undefined {
    const { command, headers } = frame;
    const destination = headers.get('destination');
    // STOMP 1.0 needs no id.
    const id = headers.get('id') ?? destination ?? '';
    const existing = this.#subscriptions.get(id);
    if (command === 'SEND' || command === 'SUBSCRIBE') {
      if (!destination) return `${command} needs a destination`;
      if (command === 'SEND') this.#topics.publish(destination, frame);
      else if (existing) return 'That id has a subscription already';
      else this.#subscribe({ id, destination, ctx });
    } else if (command === 'UNSUBSCRIBE') {
      if (existing) this.#topics.remove(existing);
      this.#subscriptions.delete(id);
    } else if (command !== 'DISCONNECT' && command !== 'ACK' && command !== 'NACK')
      return `This broker has no ${command}`;
    return undefined;
  }

  #subscribe(subscription: Subscription): void {
    this.#subscriptions.set(subscription.id, subscription);
    this.#topics.add(subscription);
  }
}

/** The page imports the package's own modules, as they are built. */
async function servePage({ target }: HttpRequest): Promise<HttpResponse> {
  const root = pathToFileURL(createRequire(import.meta.url).resolve('framewright/package.json'));
  const script = /^\/framewright\/([\w-]+\.js)$/.exec(target)?.[1];
  const page = /^\/(?:\?|$)/.test(target) && new URL('stomp-broker.html', import.meta.url);
  const file = script ? new URL(`dist/${script}`, root) : page;
  const body = file && (await readFile(file).catch(() => undefined));
  if (!body) return httpResponse({ status: 404 });
  return httpResponse({ headers: { 'Content-Type': script ? 'text/javascript' : 'text/html' }, body });
}

export async function startBroker(web: ListenOptions, tcp?: ListenOptions): Promise<Server[]> {
  const topics = new Topics();
  const overTcp = (): PipelineOf =>
    pipeline()
      .add(new StompCodec())
      .add(new StompSubframeAggregator())
      .add(new StompHeartBeatHandler())
      .add(new Session(topics));
  const overWebSocket = (): PipelineOf =>
    pipeline()
      .add(new WebSocketCodec({ role: 'server' }))
      .add(new WebSocketPayloadCodec())
      .add(new StompCodec())
      .add(new StompSubframeAggregator())
      .add(new StompHeartBeatHandler())
      .add(new Session(topics));
  const site = (): PipelineOf =>
    pipeline()
      .add(new HttpServerCodec())
      .add(
        new WebSocketServerHandshake(overWebSocket, { protocols: ['v12.stomp', 'v11.stomp', 'v10.stomp'] }),
      )
      .add(new HttpObjectAggregator())
      .add(new DispatchHandler(servePage));
  const plain = tcp ? [await listen({ ...LIMITS, ...tcp }, overTcp)] : [];
  return [await listen({ ...LIMITS, ...web }, site), ...plain];
}

if (isMain(import.meta.url)) {
  const [webPort = 8080, tcpPort] = process.argv.slice(2).map(Number);
  const [web, tcp] = await startBroker(
    { port: webPort },
    tcpPort === undefined ? undefined : { port: tcpPort },
  );
  console.log(
    `Listening on http://127.0.0.1:${web.port}/${tcp ? `, and for plain STOMP on port ${tcp.port}` : ''}`,
  );
}
