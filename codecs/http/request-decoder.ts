import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import { type Context, mayMakeNoParts } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { readOptions } from '../../support/options.js';
import { checkHost, declaredFraming, expectationOf, UNDECLARED } from './fields.js';
import { isTargetForm } from './grammar.js';
import type { HeadScanner } from './head-scanner.js';
import { type HttpHeaders, NO_HEADERS } from './headers.js';
import { HttpMessageDecoder } from './message-decoder.js';
import { type HttpRequestHead, WholeRequest } from './messages.js';
import { type HttpRequestDecoderOptions, REQUEST_DECODER_OPTIONS } from './options.js';

export function checkTargetForm(method: string, target: string): void {
  if (isTargetForm(method, target)) return;
  const expected = method === 'CONNECT' ? 'a host and a port' : 'a path, an absolute URI or "*"';
  throw malformed('http.bad-target', `Expected ${expected} as the target, found ${quote(target)}`, {
    status: 400,
  });
}

/** The inbound half of `HttpRequestDecoder` and `HttpServerCodec`. */
export abstract class HttpRequestReader<Outbound extends AnyFlow> extends HttpMessageDecoder<
  HttpRequestHead,
  Outbound
> {
  readonly #requireHost: boolean;

  /** @internal */
  constructor(settings: Required<HttpRequestDecoderOptions>) {
    super(settings, true, settings.allowBareLf);
    this.#requireHost = settings.requireHost;
  }

  /** @internal */
  protected override emitWhole(head: HttpRequestHead, input: ByteBuffer, ctx: Context): boolean {
    const isPlain =
      mayMakeNoParts(this, HttpRequestReader, ctx) && expectationOf(head.version, head.headers) === 'none';
    if (!isPlain || !ctx.nextJoiner('http.request', head.bodyLength as number)) return false;
    this.emitLast(new WholeRequest(head, this.takeBody(input), NO_HEADERS), ctx);
    return true;
  }

  /** @internal */
  protected makeHead(
    scanner: HeadScanner,
    text: string,
    start: number,
    headers: HttpHeaders,
  ): HttpRequestHead {
    const line = scanner.startLine;
    const { version } = line;
    const method = line.commonMethod ?? text.substring(start, start + line.methodEnd);
    const target = text.substring(start + line.methodEnd + 1, start + line.targetEnd);
    checkTargetForm(method, target);
    if (!scanner.hasUsualHost) checkHost(headers, this.#requireHost && version !== '1.0');
    const framing = declaredFraming(headers, version, true);
    if (method === 'CONNECT' && framing !== UNDECLARED && framing !== 0) {
      throw malformed(
        'http.connect-with-body',
        'Expected no body in a CONNECT request, since its tunnel follows',
        { status: 400 },
      );
    }
    const bodyLength = this.expectBody(framing === UNDECLARED ? 0 : framing);
    return { kind: 'http.request-head', method, target, version, headers, bodyLength };
  }
}

/**
 * Decodes HTTP/1.x requests into a head, content parts and an end. It only reads; a server wants
 * `HttpServerCodec`.
 *
 * @example
 * pipeline().add(new HttpRequestDecoder()).add(new HttpObjectAggregator());
 */
export class HttpRequestDecoder extends HttpRequestReader<never> {
  override readonly name: string = 'HttpRequestDecoder';

  constructor(options?: HttpRequestDecoderOptions) {
    super(readOptions('HttpRequestDecoder', REQUEST_DECODER_OPTIONS, options));
  }
}
