import { expectationOf } from '../codecs/http/fields.js';
import {
  type HttpContent,
  type HttpEnd,
  type HttpHead,
  type HttpRequest,
  type HttpRequestHead,
  type HttpResponse,
  type HttpResponseHead,
  httpResponse,
  WholeRequest,
  WholeResponse,
} from '../codecs/http/messages.js';
import { closingResponse, type HeadCheck, refusalOf, refuseBody } from '../codecs/http/refusal.js';
import type { CodecError } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, isPromise, isSubclassed, type Kinded } from '../pipeline/handler.js';
import { callback, integer, type Options, readOptions } from '../support/options.js';
import {
  type ContinueResponse,
  MessageAggregator,
  type MessageAggregatorOptions,
  type PartRole,
} from './message-aggregator.js';

/** Options of `HttpObjectAggregator`. */
export interface HttpObjectAggregatorOptions extends MessageAggregatorOptions {
  /** Sees each request's head before its body is read or invited. A response that it returns refuses the request. */
  checkHead?: HeadCheck | undefined;
}

const OPTIONS: Options<HttpObjectAggregatorOptions, 'checkHead'> = {
  maxContentLength: integer(8 * 2 ** 20),
  checkHead: callback(),
};

type HttpFlow =
  Flow<HttpRequestHead, HttpRequest> | Flow<HttpResponseHead, HttpResponse> | Flow<HttpContent | HttpEnd>;

/**
 * Joins HTTP parts into whole requests or responses. Where the pipeline can write responses, it also
 * answers `Expect` with 100 or 417, and a request that is too long with 413.
 *
 * @example
 * new HttpObjectAggregator({
 *   maxContentLength: 1 << 20,
 *   checkHead: (head) => (head.headers.has('authorization') ? undefined : httpResponse({ status: 401 })),
 * });
 */
export class HttpObjectAggregator extends MessageAggregator<
  HttpHead,
  HttpContent,
  HttpEnd,
  HttpRequest | HttpResponse,
  HttpFlow
> {
  override readonly name: string = 'HttpObjectAggregator';
  readonly #checkHead: HttpObjectAggregatorOptions['checkHead'];

  constructor(options?: HttpObjectAggregatorOptions) {
    const { maxContentLength, checkHead } = readOptions('HttpObjectAggregator', OPTIONS, options);
    super({ maxContentLength });
    this.#checkHead = checkHead;
  }

  /** Ask only about a request that has no `Expect`, which is answered before the body. */
  override wouldOnlyJoin(kind: string, length: number): boolean {
    return (
      kind === 'http.request' &&
      !isSubclassed(this, MessageAggregator) &&
      !this.#checkHead &&
      this.isReadyToJoin(length)
    );
  }

  protected roleOf(message: unknown): PartRole {
    const kind = (message as Kinded)?.kind;
    if (kind === 'http.request-head' || kind === 'http.response-head') return 'head';
    if (kind === 'http.end') return 'end';
    if (kind === 'http.content') return 'content';
    if (kind === 'http.request' && this.#checkHead) {
      throw new Error('checkHead needs requests in parts, but an earlier handler has joined them');
    }
    return kind === 'http.request' || kind === 'http.response' ? 'whole' : undefined;
  }

  protected override declaredLength(head: HttpHead): number | undefined {
    return head.bodyLength;
  }

  protected contentOf(message: HttpContent | HttpRequest | HttpResponse): Uint8Array {
    return message.kind === 'http.content' ? message.data : message.body;
  }

  protected assemble(head: HttpHead, body: Uint8Array, { trailers }: HttpEnd): HttpRequest | HttpResponse {
    return head.kind === 'http.request-head'
      ? new WholeRequest(head, body, trailers)
      : new WholeResponse(head, body, trailers);
  }

  protected override continueResponse(
    head: HttpHead,
    ctx: Context,
  ): ContinueResponse | undefined | PromiseLike<ContinueResponse | undefined> {
    if (head.kind !== 'http.request-head') return undefined;
    const expectation = expectationOf(head.version, head.headers);
    if (expectation === 'none' && !this.#checkHead) return undefined;
    const canAnswer = ctx.canWrite(httpResponse());
    const decide = (objection: HttpResponse | undefined): ContinueResponse | undefined => {
      if (objection) return { response: canAnswer ? refusalOf(head, objection) : undefined, refuse: true };
      return expectation === 'continue' && canAnswer
        ? { response: httpResponse({ status: 100 }) }
        : undefined;
    };
    const fail = (thrown: unknown): ContinueResponse | undefined => {
      if (canAnswer) ctx.write(closingResponse(500));
      ctx.emitError(thrown);
      ctx.close();
      return { refuse: true };
    };
    if (expectation === 'unknown' && canAnswer) return decide(httpResponse({ status: 417 }));
    try {
      const objection = this.#checkHead?.(head, ctx);
      return isPromise(objection) ? objection.then(decide, fail) : decide(objection);
    } catch (thrown) {
      return fail(thrown);
    }
  }

  protected override onRefused(head: HttpHead, ctx: Context): void {
    if (head.bodyLength !== 0 && ctx.canWrite(httpResponse())) ctx.close();
  }

  protected override onOversize(
    start: HttpHead | HttpRequest | HttpResponse,
    error: CodecError,
    ctx: Context,
  ): void {
    refuseBody(error, 'method' in start, ctx);
  }
}
