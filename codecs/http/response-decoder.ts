import { amend, type CodecError, isCodecError } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import type { Context } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { declaredFraming, mendFraming, UNDECLARED, UNTIL_CLOSE } from './fields.js';
import type { HeadScanner } from './head-scanner.js';
import { type HttpHeaders, NO_HEADERS } from './headers.js';
import { unlessLenient } from './line-scanner.js';
import { HttpMessageDecoder } from './message-decoder.js';
import { fieldsOfBodilessReplies, type HttpEnd, type HttpResponseHead } from './messages.js';
import {
  type HttpResponseDecoderOptions,
  type HttpResponseReading,
  RESPONSE_DECODER_OPTIONS,
} from './options.js';
import { isBodiless, isInterim, switchesProtocol } from './status.js';

/** The inbound half of `HttpResponseDecoder` and `HttpClientCodec`. */
export abstract class HttpResponseReader<Outbound extends AnyFlow> extends HttpMessageDecoder<
  HttpResponseHead,
  Outbound
> {
  /** @internal Whether another reader could find the end of the last response elsewhere. */
  protected isAmbiguous = false;
  readonly #isLenient: boolean;
  #switchesAtEnd = false;

  /** @internal */
  constructor(settings: Required<HttpResponseReading>) {
    super(settings, false, true);
    this.#isLenient = settings.lenient;
  }

  /** @internal The method of the request that a response with this status answers. */
  protected abstract methodFor(status: number): string;

  /** @internal */
  protected makeHead(
    scanner: HeadScanner,
    text: string,
    start: number,
    received: HttpHeaders,
  ): HttpResponseHead {
    let headers = received;
    const line = scanner.startLine;
    const { version, status } = line;
    const method = this.methodFor(status);
    const hasBody = !isBodiless(method, status);
    if (!hasBody && headers !== NO_HEADERS && !isBodiless('GET', status))
      fieldsOfBodilessReplies.add(headers);
    this.isAmbiguous = scanner.hasDoubtfulLine;
    let framing = 0;
    try {
      if (hasBody) framing = declaredFraming(headers, version, false);
    } catch (error) {
      const mended = mendFraming(headers);
      if (!mended || !this.#isLenient) throw mended ? unlessLenient(error as CodecError) : error;
      this.isAmbiguous = true;
      headers = mended;
      framing = declaredFraming(headers, '1.1', false);
    }
    const bodyLength = this.expectBody(framing === UNDECLARED ? UNTIL_CLOSE : framing);
    this.#switchesAtEnd = switchesProtocol(method, status);
    const reason = text.substring(start + line.reasonStart, start + line.reasonEnd);
    return { kind: 'http.response-head', version, status, reason, headers, bodyLength };
  }

  /** @internal */
  protected override emitLast(end: HttpEnd, ctx: Context): void {
    ctx.emit(end);
    if (this.#switchesAtEnd) this.switchProtocol(ctx);
  }

  /** @internal What a gateway answers when its upstream server is at fault. */
  protected override fail(error: unknown, ctx: Context): void {
    ctx.emitError(isCodecError(error) ? amend(error, { status: 502 }) : error);
  }
}

/**
 * Decodes HTTP/1.x responses into a head, content parts and an end. After a 101, or a 2xx to CONNECT,
 * it passes bytes on as they are. It only reads; a client wants `HttpClientCodec`.
 *
 * @example
 * pipeline().add(new HttpResponseDecoder({ methods: ['HEAD', 'GET'] })).add(new HttpObjectAggregator());
 */
export class HttpResponseDecoder extends HttpResponseReader<never> {
  override readonly name: string = 'HttpResponseDecoder';
  readonly #methods: readonly string[];
  #answered = 0;

  constructor(options?: HttpResponseDecoderOptions) {
    const settings = readOptions('HttpResponseDecoder', RESPONSE_DECODER_OPTIONS, options);
    super(settings);
    this.#methods = settings.methods;
  }

  /** @internal */
  protected methodFor(status: number): string {
    return this.#methods[isInterim(status) ? this.#answered : this.#answered++] ?? 'GET';
  }
}
