import { CR, LF } from '../buffer/ascii.js';
import { isBytes } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import type {
  HttpContent,
  HttpRequest,
  HttpRequestHead,
  HttpResponse,
  HttpResponseHead,
} from '../codecs/http/messages.js';
import { isInterim, switchesProtocol } from '../codecs/http/status.js';
import { connectedVersion } from '../codecs/stomp/fields.js';
import type { StompFrame } from '../codecs/stomp/messages.js';
import { isCodecError } from '../pipeline/codec-error.js';
import { kindOf } from '../pipeline/handler.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import { isProtocolName, NAMED } from '../protocols/table.js';
import { Queue } from '../support/queue.js';
import { DecoderPool } from './decoder-pool.js';
import { Direction, type DirectionListener, type Recording } from './direction.js';
import { EventStream } from './event-stream.js';
import type { Sides } from './pairs.js';
import type { Flaw } from './unfinished.js';

const SIGN_LENGTH = 256;
const STATUS_LINE = /^HTTP\/1\.\d \d{3}/;
const BETWEEN_HEADS = /(?<=\r\n\r\n)(?=HTTP\/1\.\d \d{3})/;

/** Who a conversation decodes for. */
export interface Listening {
  readonly options: CodecOptions;
  readonly maxRecorded: number;
  /** How much is kept of the body of a message that is not whole. */
  readonly maxPartial: number;
  /** Whether an event stream is given event by event, as people want it. */
  readonly showsEvents: boolean;
  onMessage(side: Side, message: unknown, flaw?: Flaw): void;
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
  #events: EventStream | undefined;
  /** After a gap, nobody can say which request a response answers. */
  #hasGap = false;
  /** Whether the latest response answers a request that is not known, and so may be HEAD. */
  #isAnswerInDoubt = false;

  constructor(sides: Sides, listening: Listening, upgrade?: HttpResponse) {
    this.#listening = listening;
    this.#subprotocol = upgrade?.headers.get('sec-websocket-protocol');
    const open = (side: Side): Direction => {
      const own = sides[side].optionsFor?.(side, upgrade?.headers);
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
    const method = this.#unanswered?.peek() ?? 'GET';
    return this.#hasGap && method === 'HEAD' ? 'GET' : method;
  }

  get maxPartial(): number {
    return this.#listening.maxPartial;
  }

  get heldBytes(): number {
    return this.client.heldBytes + this.server.heldBytes + (this.#inner?.heldBytes ?? 0);
  }

  feed(side: Side, bytes: Uint8Array): void {
    const direction = this[side];
    const isInDoubt = this.#isAnswerInDoubt || this.#hasGap || (!this.#unanswered && !direction.isBusy);
    if (direction.pool.protocol === NAMED['http-response'] && isInDoubt && direction.state === 'decoding')
      this.#feedUnasked(bytes);
    else direction.feed(bytes);
  }

  /** Goes over missing bytes. Returns the direction that must now be given the start of a message, if any. */
  bridge(side: Side, length: number): Direction | undefined {
    const direction = this[side];
    this.#hasGap = true;
    if (direction.state === 'tunnel') {
      direction.bridge(length);
      return this.#inner?.bridge(side, length);
    }
    if (direction.bridge(length) || direction.state === 'over') return undefined;
    // What it carries has lost bytes too.
    this.#inner?.[side].bridge(0);
    return direction;
  }

  end(side: Side): void {
    if (side === 'server' && this.#isAnswerInDoubt && this.#unanswered?.toArray().includes('HEAD'))
      this.#endAsReplyToHead();
    this[side].end();
    if (side === 'server') this.client.release();
    this.#inner?.end(side);
  }

  /** Nothing more of this side is decoded. */
  abandon(side: Side): void {
    this[side].abandon();
    if (side === 'server') this.client.release();
    this.#inner?.abandon(side);
  }

  /** There is no more room for the messages that it is inside. */
  giveUp(error: Error): void {
    for (const side of ['client', 'server'] as const) {
      if (!this.isBusy(side)) continue;
      this.#listening.onError(side, error);
      this.abandon(side);
    }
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
      server.toRecording(
        name,
        source,
        server.pool.protocol === NAMED['http-response'] ? { methods } : undefined,
      ) ?? [],
      this.#inner?.toRecordings(`${name}-${this.#inner.client.pool.protocol.name}`, source) ?? [],
    ].flat();
  }

  onPart({ side }: Direction, part: unknown): void {
    const kind = kindOf(part);
    if (kind === 'http.request-head' && this.server.state === 'decoding') {
      this.#unanswered ??= new Queue();
      this.#unanswered.push((part as HttpRequestHead).method);
    } else if (kind === 'http.response-head' && !isInterim((part as HttpResponseHead).status)) {
      this.#onResponseHead(part as HttpResponseHead);
    } else if (side === 'server' && kind === 'http.content') this.#events?.add(part as HttpContent);
    else if (side === 'server' && kind === 'http.end') this.#events?.end();
  }

  onMessage({ side, pool }: Direction, message: unknown, flaw?: Flaw): void {
    if (side === 'server' && this.#events) {
      this.#events = undefined;
      return;
    }
    if (flaw) {
      this.#listening.onMessage(side, message, flaw);
      if (pool.protocol.payloadOf) this.#inner?.[side].bridge(0);
      return;
    }
    const { payloadOf } = pool.protocol;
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
    // Events are not joined, so the limit on a body is not theirs.
    if (side === 'server' && this.#events && isCodecError(error) && error.kind === 'too-long') return;
    this.#listening.onError(side, error);
    if (side === 'server') this.client.release();
  }

  /** A head that the next response follows at once answered HEAD. */
  #feedUnasked(bytes: Uint8Array): void {
    let at = 0;
    for (const text of readLatin1(bytes).split(BETWEEN_HEADS)) {
      if (this.#isAnswerInDoubt && STATUS_LINE.test(text)) this.#endAsReplyToHead();
      this.server.feed(bytes.subarray(at, at + text.length));
      at += text.length;
    }
  }

  #endAsReplyToHead(): void {
    if (!this.server.awaitsBody) return;
    this.#answered?.splice(-1, 1, 'HEAD');
    this.server.restart();
  }

  #onResponseHead(head: HttpResponseHead): void {
    const listening = this.#listening;
    this.#isAnswerInDoubt = this.#hasGap || !this.#unanswered;
    this.#answeredMethod = this.nextMethod;
    // After a gap, the methods only say whether there was a HEAD.
    if (!this.#hasGap || this.#unanswered?.peek() !== 'HEAD') this.#unanswered?.shift();
    if (this.#unanswered?.length === 0) this.#unanswered = undefined;
    if (this.maxRecorded > 0) this.#answered ??= [];
    this.#answered?.push(this.#answeredMethod);
    if (!listening.showsEvents || !EventStream.startsWith(head)) return;
    this.#events = new EventStream(
      head,
      (event) => listening.onMessage('server', event),
      (error) => listening.onError('server', error),
    );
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
    if (response.status === 101 && isProtocolName(name) && NAMED[name].optionsFor)
      this.#inner = new Conversation({ client: NAMED[name], server: NAMED[name] }, this.#listening, response);
    this.client.tunnel(false);
    this.server.tunnel(!this.#inner);
  }

  #onFrame({ command, headers }: StompFrame): void {
    if (command !== 'CONNECTED') return;
    const version = connectedVersion(headers);
    for (const direction of [this.client, this.server])
      direction.pool = DecoderPool.of(NAMED.stomp, { ...direction.pool.options, version });
  }

  #carried(first: Uint8Array): Conversation | null {
    const start = readLatin1(first, 0, Math.min(first.length, SIGN_LENGTH));
    const inner = Object.values(NAMED).find(
      ({ subprotocol, sign }) =>
        subprotocol && (subprotocol.test(this.#subprotocol ?? '') || sign?.pattern.test(start)),
    );
    return inner ? new Conversation({ client: inner, server: inner }, this.#listening) : null;
  }
}
