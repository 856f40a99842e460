import { concat } from '../../buffer/bytes.js';
import { toBytes } from '../../buffer/text.js';
import { toPayload } from '../../codecs/deferred-text.js';
import type { HeaderPair } from '../../codecs/header-list.js';
import { withoutByteFields } from '../../codecs/http/fields.js';
import { listMembers } from '../../codecs/http/grammar.js';
import { type HttpHeaders, headersOf, NO_HEADERS } from '../../codecs/http/headers.js';
import {
  type HttpRequestHead,
  type HttpResponseHead,
  httpContent,
  httpEnd,
  httpResponse,
  httpResponseHead,
  WholeResponse,
} from '../../codecs/http/messages.js';
import { refuseBody } from '../../codecs/http/refusal.js';
import { isBodiless, reasonFor } from '../../codecs/http/status.js';
import { toError, tooLong } from '../../pipeline/codec-error.js';
import { type Context, isPromise } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { show } from '../../support/options.js';
import { LazyAbort } from '../serving.js';
import type { HandshakeOptions } from '../websocket/handshake.js';
import { readyResponse } from './fetch-globals.js';
import type { RequestSource } from './fetch-request.js';
import { FetchUpgrade, UPGRADE_HEADER, type Upgraded } from './fetch-upgrade.js';
import { InboundBody } from './inbound-body.js';
import { OutboundBody } from './outbound-body.js';

const NOT_YET = Symbol('not yet');
/** A body that is already in memory shows its end within this many microtasks. */
const PEEK_TICKS = 12;
const QUIET_AFTER_ABORT = 1000;

export function bodyTooLong(limit: number, ctx: Context): Error {
  const error = tooLong('http.body-too-long', "A request's body is", count(limit, 'byte'), {
    option: 'maxContentLength',
  });
  refuseBody(error, true, ctx);
  return error;
}

async function settledSoon<Value>(promise: Promise<Value>): Promise<Value | typeof NOT_YET> {
  let isSettled = false;
  const settle = (): void => {
    isSettled = true;
  };
  promise.then(settle, settle);
  for (let tick = 0; tick < PEEK_TICKS && !isSettled; tick++) await undefined;
  return isSettled ? promise : NOT_YET;
}

function fieldsOf(headers: Iterable<HeaderPair>): HttpHeaders {
  return headersOf(Array.isArray(headers) ? headers : [...headers]).without('transfer-encoding');
}

/** Node's fetch takes zstd from undici 7.11 on. */
function isDecodedByFetch(coding: string): boolean {
  const undici = (globalThis as { process?: { versions?: { undici?: string } } }).process?.versions?.undici;
  return (
    /^(?:(?:x-)?gzip|deflate|br)$/.test(coding) ||
    (coding === 'zstd' && !/^(?:[0-6]|7\.(?:\d|10))\./.test(undici ?? ''))
  );
}

/** What `fetch` returns has the fields of another connection, and of bytes that it may have decoded since. */
function forwarded(headers: HttpHeaders): HttpHeaders {
  const codings = listMembers(headers.getAll('content-encoding'));
  const own = headers.without('connection', 'keep-alive', ...listMembers(headers.getAll('connection')));
  return codings.length > 0 && codings.every(isDecodedByFetch) ? withoutByteFields(own) : own;
}

/** One request to a Fetch application, and its response. */
export class FetchExchange extends LazyAbort implements RequestSource {
  readonly #head: HttpRequestHead;
  readonly #ctx: Context;
  readonly #limit: number;
  readonly #inbound: InboundBody | undefined;
  #outbound: OutboundBody | undefined;
  #received = 0;
  #inputError: Error | undefined;
  #progress: 'waiting' | 'begun' | 'done' = 'waiting';
  /** Fetch links a request to its signal weakly, so the abort is lost if the request is collected. */
  request: Request | undefined;
  upgrade: FetchUpgrade | undefined;

  constructor(head: HttpRequestHead, maxContentLength: number, ctx: Context) {
    super();
    this.#head = head;
    this.#ctx = ctx;
    this.#limit = maxContentLength;
    const hasBody = head.bodyLength !== 0 && !/^(?:GET|HEAD)$/i.test(head.method);
    this.#inbound = hasBody ? new InboundBody(head, ctx) : undefined;
  }

  get heldMemory(): number {
    return this.#inbound?.heldMemory ?? 0;
  }

  get isDone(): boolean {
    return this.#progress === 'done';
  }

  get bodyStream(): ReadableStream<Uint8Array> | null {
    return this.#inbound?.stream ?? null;
  }

  readBody(): Promise<Uint8Array> | undefined {
    return this.#inbound?.readAll();
  }

  offerUpgrade(next: Upgraded, options: HandshakeOptions | undefined): Response {
    this.upgrade = new FetchUpgrade(this.#head, next, options);
    return this.upgrade.response;
  }

  receive(data: Uint8Array): void {
    this.#received += data.length;
    if (this.#received <= this.#limit) this.#inbound?.push(data);
    else if (!this.#inputError) this.endInput(bodyTooLong(this.#limit, this.#ctx));
  }

  endInput(error?: Error): void {
    this.#inputError ??= error;
    this.#inbound?.end(error);
  }

  override abort(): void {
    if (this.#progress === 'done' || this.isAborted) return;
    super.abort();
    this.#closeIfQuiet();
  }

  /** Only a write shows whether a client that stopped sending has gone, and a quiet stream makes none. */
  #closeIfQuiet(): void {
    const { channel } = this.#ctx;
    const written = channel.bytesWritten;
    const check = (): void => {
      if (this.#progress === 'done') return;
      const isQuiet =
        this.#progress === 'begun' && channel.bytesWritten === written && channel.pendingBytes === 0;
      if (isQuiet) this.#ctx.close();
      else this.#closeIfQuiet();
    };
    this.#ctx.timer(check).start(QUIET_AFTER_ABORT);
  }

  /** The connection is gone. */
  stop(error: Error): void {
    this.abort();
    this.endInput(error);
    this.#outbound?.cancel();
  }

  /** Calls the application and writes what it answers. */
  run(call: () => Response | PromiseLike<Response>): void {
    try {
      const result = call();
      const sending = isPromise(result)
        ? result.then((response) => this.#send(response))
        : this.#send(result);
      sending?.then(undefined, (thrown) => this.#fail(toError(thrown)));
    } catch (thrown) {
      this.#fail(toError(thrown));
    }
  }

  #send(response: Response): Promise<void> | undefined {
    const ready = readyResponse(response);
    if (!ready && typeof response?.headers?.entries !== 'function') {
      throw new TypeError(`A Fetch application must return a Response, not ${show(response)}`);
    }
    const { status } = response;
    const given = fieldsOf(ready?.headers ?? response.headers);
    let headers = !ready && response.url ? forwarded(given) : given;
    if (headers.has(UPGRADE_HEADER)) {
      if (status === 200 && !response.url) return this.#switch(headers);
      headers = headers.without(UPGRADE_HEADER);
    }
    const fields = { version: '1.1', status, reason: response.statusText || reasonFor(status), headers };
    const source = ready ? null : response.body;
    if (source) this.#outbound = new OutboundBody(source);
    const isHead = this.#head.method === 'HEAD';
    // A reply to HEAD is as long as its body, which may be there to look at.
    const isWanted = isHead ? !headers.has('content-length') : !isBodiless(this.#head.method, status);
    if (source && this.#ctx.channel.isOpen && isWanted) return this.#stream(fields);
    this.#outbound?.cancel();
    this.#finish(new WholeResponse(fields, toPayload(ready?.body ?? '', 'A body'), NO_HEADERS));
    return undefined;
  }

  async #stream(fields: Omit<HttpResponseHead, 'kind' | 'bodyLength'>): Promise<void> {
    const body = this.#outbound as OutboundBody;
    // Most bodies are one chunk that is already there, and then go out whole, with their length.
    const chunks: Uint8Array[] = [];
    let next = body.next();
    for (let peeked = await settledSoon(next); peeked !== NOT_YET; peeked = await settledSoon(next)) {
      if (peeked.done) return this.#finish(new WholeResponse(fields, concat(chunks), NO_HEADERS));
      if (chunks.length > 0) break;
      chunks.push(toBytes(peeked.value as Uint8Array, "A chunk of a response's body"));
      next = body.next();
    }
    if (this.#head.method === 'HEAD') {
      body.cancel();
      return this.#finish(new WholeResponse(fields, toPayload('', 'A body'), NO_HEADERS));
    }
    this.#inbound?.inviteIfWanted();
    this.#ctx.write(httpResponseHead(fields));
    this.#inbound?.forgoContinue();
    this.#progress = 'begun';
    for (const chunk of chunks) this.#ctx.write(httpContent(chunk));
    if (await body.pump(this.#ctx, next)) this.#finish(httpEnd());
  }

  #switch(headers: HttpHeaders): undefined {
    if (!this.upgrade?.isIn(headers))
      throw new TypeError('The response of env.upgrade holds for its own request alone');
    if (this.#ctx.channel.isOpen) this.#finish(this.upgrade.accept(headers, this.#ctx));
  }

  #finish(last: unknown): void {
    this.#ctx.write(last);
    this.#progress = 'done';
    this.#inbound?.forgoContinue();
    this.#inbound?.markAnswered();
    this.request = this.#outbound = undefined;
  }

  #fail(error: Error): void {
    const ctx = this.#ctx;
    this.#outbound?.cancel();
    if (this.explains(error) || error === this.#inputError) ctx.close();
    else if (this.#progress === 'waiting' && ctx.channel.isOpen) {
      this.#finish(httpResponse({ status: 500 }));
      ctx.emitWarning(error);
    } else {
      // With no last chunk, the client can tell that the body was cut.
      ctx.emitError(error);
      ctx.close(error);
    }
  }
}
