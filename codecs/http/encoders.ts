import type { Context } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { readOptions } from '../../support/options.js';
import { type Built, WireEncoder } from '../wire.js';
import { UNTIL_CLOSE } from './fields.js';
import { requestLine, statusLine } from './head-text.js';
import {
  fieldsOfBodilessReplies,
  type HttpRequest,
  type HttpRequestHead,
  type HttpRequestPart,
  type HttpResponse,
  type HttpResponsePart,
} from './messages.js';
import {
  type HttpRequestEncoderOptions,
  type HttpResponseEncoderOptions,
  REQUEST_ENCODER_OPTIONS,
  RESPONSE_ENCODER_OPTIONS,
} from './options.js';
import { HTTP_RULES } from './rules.js';
import { isBodiless, isInterim } from './status.js';
import {
  bodyLengthOf,
  HttpWriter,
  isBodyPart,
  isRequestOutput,
  isResponseOutput,
  planBody,
  planNoBody,
} from './writer.js';

export function openRequest(
  writer: HttpWriter,
  request: HttpRequest | HttpRequestHead,
  requireHost: boolean,
): Built {
  const canChunk = request.version !== '1.0';
  return writer.open(request, requestLine(request, requireHost), planBody(request, canChunk, true), canChunk);
}

/** Encodes whole or streamed HTTP/1.x requests. It only writes; a client wants `HttpClientCodec`. */
export class HttpRequestEncoder extends WireEncoder<HttpRequest | HttpRequestPart> {
  override readonly name: string = 'HttpRequestEncoder';
  override readonly protocolRules: ProtocolRules = HTTP_RULES;
  readonly #writer = new HttpWriter(true);
  readonly #requireHost: boolean;

  constructor(options?: HttpRequestEncoderOptions) {
    super();
    this.#requireHost = readOptions('HttpRequestEncoder', REQUEST_ENCODER_OPTIONS, options).requireHost;
  }

  override takes(message: unknown): boolean {
    return isRequestOutput(message);
  }

  /** @internal */
  protected build(message: HttpRequest | HttpRequestPart): Built {
    return isBodyPart(message)
      ? this.#writer.part(message)
      : openRequest(this.#writer, message, this.#requireHost);
  }
}

/**
 * Encodes whole or streamed HTTP/1.x responses, adding no field but their framing. After a body that
 * only the close can end, it ends the channel's output. It only writes; a server wants `HttpServerCodec`.
 */
export class HttpResponseEncoder extends WireEncoder<HttpResponse | HttpResponsePart> {
  override readonly name: string = 'HttpResponseEncoder';
  override readonly protocolRules: ProtocolRules = HTTP_RULES;
  readonly #writer = new HttpWriter(false);
  readonly #methods: readonly string[];
  #answered = 0;
  #runsUntilClose = false;

  constructor(options?: HttpResponseEncoderOptions) {
    super();
    this.#methods = readOptions('HttpResponseEncoder', RESPONSE_ENCODER_OPTIONS, options).methods;
  }

  override takes(message: unknown): boolean {
    return isResponseOutput(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    super.onWrite(message, ctx);
    if (this.#runsUntilClose && !this.#writer.isMidMessage) ctx.end();
  }

  /** @internal */
  protected build(message: HttpResponse | HttpResponsePart): Built {
    if (isBodyPart(message)) return this.#writer.part(message);
    const { version, status, headers } = message;
    const line = statusLine(version, status, message.reason);
    const method = this.#methods[this.#answered] ?? 'GET';
    const canChunk = version !== '1.0';
    const isEmpty = bodyLengthOf(message) === 0;
    const plan =
      isBodiless(method, status) ||
      (isEmpty && this.#answered >= this.#methods.length && fieldsOfBodilessReplies.has(headers))
        ? planNoBody(message, headers, !isBodiless('GET', status) && method === 'HEAD')
        : planBody(message, canChunk, false);
    const encoded = this.#writer.open(message, line, plan, canChunk);
    this.#runsUntilClose = plan.framing === UNTIL_CLOSE;
    if (!isInterim(status)) this.#answered++;
    return encoded;
  }
}
