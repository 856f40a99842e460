import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import type {
  HttpRequest,
  HttpRequestHead,
  HttpResponse,
  HttpResponseHead,
} from '../codecs/http/messages.js';
import { isInterim, switchesProtocol } from '../codecs/http/status.js';
import type { CodecOptions, Side } from '../codecs/protocol.js';
import { connectedVersion } from '../codecs/stomp/fields.js';
import type { StompFrame } from '../codecs/stomp/messages.js';
import { kindOf } from '../pipeline/handler.js';
import type { Fixture } from '../testing/fixture-format.js';
import { isProtocolName, PROTOCOLS, type ProtocolName } from '../testing/protocols.js';
import { Direction, type DirectionListener } from './direction.js';

export interface Observer {
  onMessage(side: Side, message: unknown): void;
  onError(side: Side, error: Error): void;
}

export type Sides = Readonly<Record<Side, ProtocolName>>;

const NAMES = Object.keys(PROTOCOLS) as ProtocolName[];
const SIGN_LENGTH = 256;

/** The protocols of the two directions, by any name for the pair. */
export function sidesOf(name: string): Sides | undefined {
  const wanted = (isProtocolName(name) && PROTOCOLS[name].pair?.name) || name;
  const [client, server] = (['client', 'server'] as const).map((side) =>
    NAMES.find((each) => PROTOCOLS[each].pair?.name === wanted && PROTOCOLS[each].pair.side === side),
  );
  if (client && server) return { client, server };
  return isProtocolName(name) ? { client: name, server: name } : undefined;
}

export function pairNames(): string[] {
  return [...new Set(NAMES.map((name) => PROTOCOLS[name].pair?.name ?? name))];
}

/** What conversations are given. */
export interface Listening {
  readonly options: CodecOptions;
  readonly maxRecorded: number;
  readonly observer: Observer;
}

/**
 * Decodes both directions of one connection, each learning from the other what it needs to. A protocol that this
 * one switches to or carries is a conversation inside it.
 */
export class Conversation implements DirectionListener {
  readonly client: Direction;
  readonly server: Direction;
  readonly #listening: Listening;
  readonly #upgrade: HttpResponse | undefined;
  /** Those of the requests so far. A response decoder reads this list as it grows. */
  #methods: string[] = [];
  /** How many of them have been answered. */
  #answered = 0;
  /** Those that an earlier decoder has used. */
  #earlierMethods: string[] | undefined;
  /** Null once it is known that nothing is carried. */
  #inner: Conversation | null | undefined;

  constructor(sides: Sides, listening: Listening, upgrade?: HttpResponse) {
    this.#listening = listening;
    this.#upgrade = upgrade;
    const open = (side: Side, more?: CodecOptions): Direction => {
      const own = PROTOCOLS[sides[side]].optionsFor?.(side, upgrade?.headers);
      return new Direction(
        side,
        sides[side],
        { ...listening.options, ...own, ...more },
        listening.maxRecorded,
        this,
      );
    };
    this.client = open('client');
    this.server = open('server', { methods: this.#methods });
  }

  get heldBytes(): number {
    return this.client.heldBytes + this.server.heldBytes + (this.#inner?.heldBytes ?? 0);
  }

  feed(side: Side, bytes: Uint8Array): void {
    if (side === 'server' && this.#answered > 0 && !this.server.isAwake) this.#dropAnswered();
    this[side].feed(bytes);
  }

  end(side: Side): void {
    this[side].end();
    if (side === 'server') this.client.release();
    this.#inner?.end(side);
  }

  /** Bytes are missing, so nothing after them can be trusted. */
  abandon(side: Side): void {
    this[side].abandon();
    if (side === 'server') this.client.release();
    this.#inner?.abandon(side);
  }

  /** Lets go of what it does not need between messages, and returns how many pipelines it keeps. */
  sleep(): number {
    return Number(!this.client.sleep()) + Number(!this.server.sleep()) + (this.#inner?.sleep() ?? 0);
  }

  /** Whether this side is inside a message, or needs its pipeline for another reason. */
  isBusy(side: Side): boolean {
    return !this[side].sleep() || this.#inner?.isBusy(side) === true;
  }

  /** A fixture for each side that sent anything, in each protocol. */
  toFixtures(name: string, source: string): Fixture[] {
    const { client, server } = this;
    const methods = 'methods' in server.options && {
      methods: [...(this.#earlierMethods ?? []), ...this.#methods],
    };
    return [
      client.toFixture(name, source, client.options) ?? [],
      server.toFixture(name, source, { ...server.options, ...methods }) ?? [],
      this.#inner?.toFixtures(`${name}-${this.#inner.client.protocol}`, source) ?? [],
    ].flat();
  }

  onPart(_direction: Direction, part: unknown): void {
    const kind = kindOf(part);
    if (kind === 'http.request-head')
      this.#methods[Math.max(this.#methods.length, this.#answered)] = (part as HttpRequestHead).method;
    if (kind === 'http.response-head' && !isInterim((part as HttpResponseHead).status))
      this.#methods[this.#answered++] ??= 'GET';
  }

  onMessage({ side, protocol }: Direction, message: unknown): void {
    const { payloadOf } = PROTOCOLS[protocol];
    const payload = payloadOf ? payloadOf(message) : isBytes(message) ? message : undefined;
    if (payloadOf && payload && this.#inner === undefined) this.#inner = this.#carried(payload);
    if (payload && this.#inner) this.#inner.feed(side, payload);
    else this.#listening.observer.onMessage(side, message);
    const kind = kindOf(message);
    if (kind === 'http.request') this.#onRequest(message as HttpRequest);
    else if (kind === 'http.response') this.#onResponse(message as HttpResponse);
    else if (kind === 'stomp.frame' && side === 'server') this.#onFrame(message as StompFrame);
  }

  onError({ side }: Direction, error: Error): void {
    this.#listening.observer.onError(side, error);
    if (side === 'server') this.client.release();
  }

  /** A new decoder counts its responses from 0. */
  #dropAnswered(): void {
    const answered = this.#methods.splice(0, this.#answered);
    this.#answered = 0;
    if (this.#listening.maxRecorded === 0) return;
    this.#earlierMethods ??= [];
    for (const method of answered) this.#earlierMethods.push(method);
  }

  // Only the response can say whether what follows such a request is HTTP.
  #onRequest({ method, headers }: HttpRequest): void {
    const isAnswered = this.#answered >= this.#methods.length || this.server.state !== 'decoding';
    if (!isAnswered && (method === 'CONNECT' || headers.has('upgrade'))) this.client.hold();
  }

  #onResponse(response: HttpResponse): void {
    if (isInterim(response.status)) return;
    if (!switchesProtocol(this.#methods[this.#answered - 1], response.status)) {
      if (this.#answered === this.#methods.length) this.client.release();
      return;
    }
    const name = response.headers.get('upgrade')?.toLowerCase();
    if (response.status === 101 && isProtocolName(name) && PROTOCOLS[name].optionsFor)
      this.#inner = new Conversation({ client: name, server: name }, this.#listening, response);
    this.client.tunnel(false);
    this.server.tunnel(!this.#inner);
  }

  #onFrame({ command, headers }: StompFrame): void {
    if (command !== 'CONNECTED') return;
    const version = connectedVersion(headers);
    for (const direction of [this.client, this.server]) direction.options = { ...direction.options, version };
    this.client.sleep();
  }

  #carried(first: Uint8Array): Conversation | null {
    const agreed = this.#upgrade?.headers.get('sec-websocket-protocol') ?? '';
    const start = readLatin1(first, 0, Math.min(first.length, SIGN_LENGTH));
    const name = NAMES.find((each) => {
      const { subprotocol, sign } = PROTOCOLS[each];
      return subprotocol && (subprotocol.test(agreed) || sign?.pattern.test(start));
    });
    return name ? new Conversation({ client: name, server: name }, this.#listening) : null;
  }
}
