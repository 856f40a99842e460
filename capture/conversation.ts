import { CR, LF } from '../buffer/ascii.js';
import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import type {
  HttpRequest,
  HttpRequestHead,
  HttpResponse,
  HttpResponseHead,
} from '../codecs/http/messages.js';
import { isInterim, switchesProtocol } from '../codecs/http/status.js';
import { connectedVersion } from '../codecs/stomp/fields.js';
import type { StompFrame } from '../codecs/stomp/messages.js';
import { kindOf } from '../pipeline/handler.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import { isProtocolName, PROTOCOLS, type ProtocolName } from '../protocols/table.js';
import { Queue } from '../support/queue.js';
import { DecoderPool } from './decoder-pool.js';
import { Direction, type DirectionListener, type Recording } from './direction.js';

export type Sides = Readonly<Record<Side, ProtocolName>>;

const NAMES = Object.keys(PROTOCOLS) as ProtocolName[];
const PAIRS = new Map(
  NAMES.map((name) => [`${PROTOCOLS[name].pair?.name} ${PROTOCOLS[name].pair?.side}`, name]),
);
const SIGN_LENGTH = 256;

/** The protocols of the two directions, by any name for the pair. */
export function sidesOf(name: string): Sides | undefined {
  const wanted = (isProtocolName(name) && PROTOCOLS[name].pair?.name) || name;
  const [client, server] = [PAIRS.get(`${wanted} client`), PAIRS.get(`${wanted} server`)];
  if (client && server) return { client, server };
  return isProtocolName(name) ? { client: name, server: name } : undefined;
}

export function pairNames(): string[] {
  return [...new Set(NAMES.map((name) => PROTOCOLS[name].pair?.name ?? name))];
}

/** Who a conversation decodes for. */
export interface Listening {
  readonly options: CodecOptions;
  readonly maxRecorded: number;
  onMessage(side: Side, message: unknown): void;
  onError(side: Side, error: Error): void;
}

/**
 * Decodes both directions of one connection, each learning from the other what it needs to. A protocol that this
 * one switches to or carries is a conversation inside it.
 */
export class Conversation implements DirectionListener {
  readonly client: Direction;
  readonly server: Direction;
  readonly #listening: Listening;
  readonly #subprotocol: string | undefined;
  /** The methods of the requests that have no response yet, of the latest that has, and of all for a recording. */
  #unanswered: Queue<string> | undefined;
  #answeredMethod = 'GET';
  #answered: string[] | undefined;
  /** Null once it is known that nothing is carried. */
  #inner: Conversation | null | undefined;

  constructor(sides: Sides, listening: Listening, upgrade?: HttpResponse) {
    this.#listening = listening;
    this.#subprotocol = upgrade?.headers.get('sec-websocket-protocol');
    const open = (side: Side): Direction => {
      const own = PROTOCOLS[sides[side]].optionsFor?.(side, upgrade?.headers);
      return new Direction(
        side,
        DecoderPool.of(sides[side], own ? { ...listening.options, ...own } : listening.options),
        this,
      );
    };
    this.client = open('client');
    this.server = open('server');
  }

  get maxRecorded(): number {
    return this.#listening.maxRecorded;
  }

  get nextMethod(): string {
    return this.#unanswered?.peek() ?? 'GET';
  }

  get heldBytes(): number {
    return this.client.heldBytes + this.server.heldBytes + (this.#inner?.heldBytes ?? 0);
  }

  feed(side: Side, bytes: Uint8Array): void {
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

  /** Whether this side is inside a message, or needs its pipeline for another reason. */
  isBusy(side: Side): boolean {
    return this[side].isBusy || this.#inner?.isBusy(side) === true;
  }

  /** A recording for each side that sent anything, in each protocol. */
  toRecordings(name: string, source: string): Recording[] {
    const { client, server } = this;
    const methods = [...(this.#answered ?? []), ...(this.#unanswered?.toArray() ?? [])];
    return [
      client.toRecording(name, source) ?? [],
      server.toRecording(name, source, server.pool.protocol === 'http-response' ? { methods } : undefined) ??
        [],
      this.#inner?.toRecordings(`${name}-${this.#inner.client.pool.protocol}`, source) ?? [],
    ].flat();
  }

  onPart(part: unknown): void {
    const kind = kindOf(part);
    if (kind === 'http.request-head' && this.server.state === 'decoding') {
      this.#unanswered ??= new Queue();
      this.#unanswered.push((part as HttpRequestHead).method);
    } else if (kind === 'http.response-head' && !isInterim((part as HttpResponseHead).status)) {
      this.#answeredMethod = this.#unanswered?.shift() ?? 'GET';
      if (this.#unanswered?.length === 0) this.#unanswered = undefined;
      if (this.maxRecorded > 0) this.#answered ??= [];
      this.#answered?.push(this.#answeredMethod);
    }
  }

  onMessage({ side, pool }: Direction, message: unknown): void {
    const { payloadOf } = PROTOCOLS[pool.protocol];
    const payload = payloadOf ? payloadOf(message) : isBytes(message) ? message : undefined;
    // A heart-beat does not show what is carried.
    if (payloadOf && this.#inner === undefined && payload?.some((byte) => byte !== LF && byte !== CR))
      this.#inner = this.#carried(payload);
    if (payload && this.#inner) this.#inner.feed(side, payload);
    else this.#listening.onMessage(side, message);
    const kind = kindOf(message);
    if (kind === 'http.request') this.#onRequest(message as HttpRequest);
    else if (kind === 'http.response') this.#onResponse(message as HttpResponse);
    else if (kind === 'stomp.frame') this.#onFrame(message as StompFrame);
  }

  onError({ side }: Direction, error: Error): void {
    this.#listening.onError(side, error);
    if (side === 'server') this.client.release();
  }

  // Only the response can say whether what follows such a request is HTTP.
  #onRequest({ method, headers }: HttpRequest): void {
    const isWaiting = this.#unanswered !== undefined && this.server.state === 'decoding';
    if (isWaiting && (method === 'CONNECT' || headers.has('upgrade'))) this.client.hold();
  }

  #onResponse(response: HttpResponse): void {
    if (isInterim(response.status)) return;
    if (!switchesProtocol(this.#answeredMethod, response.status)) {
      if (!this.#unanswered) this.client.release();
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
    for (const direction of [this.client, this.server])
      direction.pool = DecoderPool.of('stomp', { ...direction.pool.options, version });
  }

  #carried(first: Uint8Array): Conversation | null {
    const start = readLatin1(first, 0, Math.min(first.length, SIGN_LENGTH));
    const name = NAMES.find((each) => {
      const { subprotocol, sign } = PROTOCOLS[each];
      return subprotocol && (subprotocol.test(this.#subprotocol ?? '') || sign?.pattern.test(start));
    });
    return name ? new Conversation({ client: name, server: name }, this.#listening) : null;
  }
}
