import { quote } from '../../buffer/escape.js';
import { readOptions } from '../../buffer/options.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import type { Context } from '../../pipeline/handler.js';
import { checkHost, declaredFraming, UNDECLARED } from './fields.js';
import { isTargetForm } from './grammar.js';
import type { HttpHeaders } from './headers.js';
import { HttpMessageDecoder } from './message-decoder.js';
import type { HttpRequestHead } from './messages.js';
import { type HttpRequestDecoderOptions, REQUEST_DECODER_OPTIONS } from './options.js';
import type { StartLine } from './start-line.js';

export function checkTargetForm(method: string, target: string): void {
  if (isTargetForm(method, target)) return;
  const expected = method === 'CONNECT' ? 'a host and a port' : 'a path, an absolute URI or "*"';
  throw malformed('http.bad-target', `Expected ${expected} as the target, found ${quote(target)}`, {
    status: 400,
  });
}

/** The constant for a common method: no new string is made, and comparing it later is cheap. */
function methodAt(text: string, start: number, end: number): string {
  if (end - start === 3 && text.startsWith('GET', start)) return 'GET';
  if (end - start === 4 && text.startsWith('POST', start)) return 'POST';
  return text.substring(start, end);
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
  protected makeHead(
    line: StartLine,
    text: string,
    start: number,
    headers: HttpHeaders,
    _ctx: Context,
  ): HttpRequestHead {
    const { version } = line;
    const method = methodAt(text, start, start + line.methodEnd);
    const target = text.substring(start + line.methodEnd + 1, start + line.targetEnd);
    checkTargetForm(method, target);
    checkHost(headers, this.#requireHost && version !== '1.0');
    const framing = declaredFraming(headers, version, true);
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
