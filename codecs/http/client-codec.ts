import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import type { Context } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { readOptions } from '../../support/options.js';
import { Queue } from '../../support/queue.js';
import { openRequest } from './encoders.js';
import { expectationOf, keepsAlive } from './fields.js';
import type { HeadScanner } from './head-scanner.js';
import { fieldLines } from './head-text.js';
import type { HttpHeaders } from './headers.js';
import { type Gate, HeldOutput } from './held-output.js';
import {
  type HttpEnd,
  type HttpRequest,
  type HttpRequestHead,
  type HttpRequestPart,
  type HttpResponseHead,
  httpContent,
} from './messages.js';
import { CLIENT_OPTIONS, type HttpClientCodecOptions } from './options.js';
import { HttpResponseReader } from './response-decoder.js';
import { isInterim, switchesProtocol } from './status.js';
import { bodyLengthOf, HttpWriter, isBodyPart, isRequestOutput, isWhole, planBody } from './writer.js';

/** A request that has no final response yet. Its gate is shut while its body waits for a 100. */
interface Sent extends Gate {
  readonly method: string;
  readonly keepsAlive: boolean;
  readonly offersUpgrade: boolean;
  /** Bytes that had come before it was written cannot be its response. */
  readonly receivedBefore: number;
}

/**
 * The client's side of HTTP/1.1. It pairs responses with the requests written, holds a body back for the
 * 100 that its request expects, and ends input after the connection's last response. After a 101, or a
 * 2xx to CONNECT, it passes bytes on as they are.
 *
 * @example
 * const channel = await connect({ port }, pipeline().add(new HttpClientCodec()).add(new HttpObjectAggregator()));
 * channel.write(httpRequest({ target: '/', headers: { host: 'localhost' } }));
 */
export class HttpClientCodec extends HttpResponseReader<
  Flow<never, never, HttpRequest | HttpRequestPart, Uint8Array>
> {
  override readonly name: string = 'HttpClientCodec';
  readonly #settings: Required<HttpClientCodecOptions>;
  readonly #writer = new HttpWriter(true);
  readonly #sent = new Queue<Sent>();
  #ctx!: Context;
  #output!: HeldOutput;
  /** Whether the response being read is the connection's last. */
  #isLastResponse = false;
  #acceptsRequests = true;
  #dropsBody = false;

  /** @internal */
  override get needsChannel(): string {
    return 'use HttpResponseDecoder and HttpRequestEncoder';
  }

  constructor(options?: HttpClientCodecOptions) {
    const settings = readOptions('HttpClientCodec', CLIENT_OPTIONS, options);
    super(settings);
    this.#settings = settings;
  }

  override takes(message: unknown): boolean {
    return isRequestOutput(message);
  }

  override onAdded(ctx: Context): void {
    this.#ctx = ctx;
    this.#output = new HeldOutput(ctx, this.#settings.continueTimeout);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (!isRequestOutput(message)) ctx.write(message);
    else if (!isBodyPart(message)) this.#writeRequest(message as HttpRequest | HttpRequestHead);
    else if (!this.#dropsBody) this.#output.write(this.#writer.part(message));
  }

  override onEndOutput(ctx: Context): void {
    this.#output.afterwards(() => ctx.end());
  }

  override onInactive(ctx: Context, error: Error | undefined): void {
    this.#output.discard();
    if (!error) this.#reportUnanswered(ctx);
  }

  protected override decodeLast(input: ByteBuffer, ctx: Context): void {
    super.decodeLast(input, ctx);
    this.#reportUnanswered(ctx);
  }

  /** @internal */
  protected methodFor(status: number): string {
    const request = this.#sent.peek();
    if (!request || this.streamOffset < request.receivedBefore)
      throw malformed('http.unexpected-response', `Found a ${status} response that no request asked for`);
    if (status === 101 && !request.offersUpgrade) {
      throw malformed('http.unexpected-switch', 'Found a 101 response to a request that has no Upgrade');
    }
    return request.method;
  }

  /** @internal */
  protected override makeHead(
    scanner: HeadScanner,
    text: string,
    start: number,
    headers: HttpHeaders,
  ): HttpResponseHead {
    const head = super.makeHead(scanner, text, start, headers);
    const request = this.#sent.peek() as Sent;
    if (head.status === 100) this.#output.open(request);
    if (isInterim(head.status)) return head;
    this.#sent.shift();
    const switches = switchesProtocol(request.method, head.status);
    // The server may take what follows for the body that it declined, so nothing more can be sent.
    this.#dropsBody = !request.isOpen;
    if (this.#dropsBody) this.#output.discard();
    // A writer whose parts were only dropped would see no backpressure, and never stop.
    if (this.#dropsBody && !switches) this.#ctx.refuseWrites();
    const persists =
      request.keepsAlive && keepsAlive(head.version, headers) && !this.#dropsBody && !this.isAmbiguous;
    this.#isLastResponse = !switches && !persists;
    if (switches || !persists || this.runsUntilClose) this.#acceptsRequests = false;
    return head;
  }

  /** @internal */
  protected override emitLast(end: HttpEnd, ctx: Context): void {
    super.emitLast(end, ctx);
    if (!this.#isLastResponse) return;
    this.#reportUnanswered(ctx);
    this.endInput(ctx);
  }

  /** @internal */
  protected override fail(error: unknown, ctx: Context): void {
    this.#acceptsRequests = false;
    this.#sent.takeAll();
    super.fail(error, ctx);
  }

  #writeRequest(request: HttpRequest | HttpRequestHead): void {
    if (!this.#acceptsRequests) {
      throw malformed(
        'http.connection-done',
        'This connection takes no more requests: it is closing or has switched',
      );
    }
    const { method, version, headers } = request;
    const hasBody = bodyLengthOf(request) !== 0;
    const waits = hasBody && expectationOf(version, headers) === 'continue';
    const opening = waits && isWhole(request) ? headOf(request) : request;
    const encoded = openRequest(this.#writer, opening, this.#settings.requireHost);
    const sent = {
      method,
      keepsAlive: keepsAlive(version, headers),
      offersUpgrade: headers.has('upgrade'),
      receivedBefore: this.streamOffset + this.heldBytes,
      isOpen: !waits,
    };
    this.#sent.push(sent);
    this.#acceptsRequests = sent.keepsAlive || sent.offersUpgrade;
    this.#output.write(encoded);
    if (!waits) return;
    this.#output.hold(sent);
    if (!isWhole(request)) return;
    this.#output.write(this.#writer.part(httpContent(request.body)));
    this.#output.write(this.#writer.part({ kind: 'http.end', trailers: request.trailers }));
  }

  #reportUnanswered(ctx: Context): void {
    this.#acceptsRequests = false;
    const unanswered = this.#sent.takeAll().length;
    if (unanswered === 0) return;
    const message = `The connection ended with ${count(unanswered, 'request')} unanswered`;
    ctx.emitError(new CodecError({ kind: 'truncated', code: 'http.unanswered', message, status: 502 }));
  }
}

/** The head of a whole request, once all that could refuse its body and trailers has been checked. */
function headOf(request: HttpRequest): HttpRequestHead {
  planBody(request, true, true);
  fieldLines(request.trailers, true);
  return {
    ...request,
    kind: 'http.request-head',
    bodyLength: request.trailers.size > 0 ? undefined : request.body.length,
  };
}
