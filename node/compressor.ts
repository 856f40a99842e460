import type { Transform } from 'node:stream';
import { constants, createBrotliCompress, createDeflate, createGzip, type Zlib } from 'node:zlib';
import { concat, copyOf } from '../buffer/bytes.js';
import { DIGEST_FIELDS } from '../codecs/http/fields.js';
import { fieldLines, statusLine } from '../codecs/http/head-text.js';
import {
  type HttpContent,
  type HttpEnd,
  type HttpRequestHead,
  type HttpResponse,
  type HttpResponseHead,
  httpContent,
  httpEnd,
  httpResponse,
} from '../codecs/http/messages.js';
import { isBodiless, isInterim } from '../codecs/http/status.js';
import { isBodyPart, planBody } from '../codecs/http/writer.js';
import { malformed } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, kindOf, StatefulHandler } from '../pipeline/handler.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { Queue } from '../support/queue.js';
import {
  type ContentCoding,
  chooseCoding,
  isCompressible,
  withCachedTag,
  withCoding,
  withVary,
} from './negotiation.js';

/** Options of `HttpCompressor`. */
export interface HttpCompressorOptions {
  /** Bodies known to be shorter than this are sent as they are. Default 1 KiB. */
  minLength?: number | undefined;
  /** What to offer, the most preferred first. Default `['br', 'gzip', 'deflate']`. */
  codings?: readonly ContentCoding[] | undefined;
}

const ALL_CODINGS: readonly ContentCoding[] = ['br', 'gzip', 'deflate'];
const OPTIONS: Options<HttpCompressorOptions> = {
  minLength: integer(1024),
  codings: {
    type: 'list',
    expected: "a list of one or more of 'br', 'gzip' and 'deflate'",
    fallback: ALL_CODINGS,
    accepts: (value) =>
      Array.isArray(value) && value.length > 0 && value.every((coding) => ALL_CODINGS.includes(coding)),
  },
};

/** Brotli's default of 11 is meant for files compressed once, and is far too slow for responses. */
const BROTLI_QUALITY = 4;

// What a compressor takes, rounded up.
const DEFLATE_MEMORY = 320 * 1024;
const BROTLI_TABLES = 1024 * 1024;
const BROTLI_WINDOWS = 8 * 1024 * 1024;

/** A zlib stream that is driven one step at a time. */
class Deflater {
  readonly #zlib: Transform & Zlib;
  readonly #flushKind: number;
  readonly #isBrotli: boolean;
  #written = 0;
  #output: Uint8Array[] = [];
  #fail: (error: Error) => void = () => {};

  constructor(coding: ContentCoding) {
    const brotli = { params: { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } };
    this.#zlib =
      coding === 'br' ? createBrotliCompress(brotli) : coding === 'gzip' ? createGzip() : createDeflate();
    this.#isBrotli = coding === 'br';
    this.#flushKind = coding === 'br' ? constants.BROTLI_OPERATION_FLUSH : constants.Z_SYNC_FLUSH;
    this.#zlib
      .on('data', (data: Uint8Array) => this.#output.push(copyOf(data)))
      .on('error', (error) => this.#fail(error));
  }

  get heldMemory(): number {
    if (this.#zlib.destroyed || this.#zlib.readableEnded) return 0;
    return this.#isBrotli ? BROTLI_TABLES + Math.min(2 * this.#written, BROTLI_WINDOWS) : DEFLATE_MEMORY;
  }

  /** Compresses more, and resolves with the output so far. With `flush`, that is all a reader needs to get `data`. */
  step(data: Uint8Array | undefined, then: 'more' | 'flush' | 'end'): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const done = (): void => resolve(concat(this.#output.splice(0)));
      this.#fail = reject;
      this.#written += data?.length ?? 0;
      if (data) this.#zlib.write(data, then === 'more' ? done : undefined);
      if (then === 'flush') this.#zlib.flush(this.#flushKind, done);
      if (then === 'end') this.#zlib.once('end', done).end();
    });
  }

  destroy(): void {
    this.#zlib.destroy();
  }
}

interface Job {
  readonly length: number;
  readonly isBodyPart?: boolean;
  run(): unknown;
}

/** What GET would send, whose length only compressing would show. */
function withoutBody(
  response: HttpResponse | HttpResponseHead,
  coding: ContentCoding,
): HttpResponse | HttpResponseHead {
  const headers = withCoding(response.headers, coding);
  return response.kind === 'http.response'
    ? httpResponse({ ...response, headers, body: '' })
    : { ...response, headers, bodyLength: undefined };
}

/**
 * Compresses responses as their requests' Accept-Encoding allows. It goes straight after `HttpServerCodec`. A streamed
 * body is flushed whenever its writer pauses, so that server-sent events are not held back.
 */
export class HttpCompressor extends StatefulHandler<Flow<never, never, never, HttpResponse>> {
  override readonly name: string = 'HttpCompressor';
  readonly #settings: Required<HttpCompressorOptions>;
  readonly #requests = new Queue<{ method: string; coding: ContentCoding | undefined; tags: string }>();
  /** zlib is asynchronous, so while it works all later output waits here, in order. */
  readonly #jobs = new Queue<Job>();
  #heldBytes = 0;
  #deflater: Deflater | undefined;
  /** The body being written in parts, with the bytes that its head declared and have not come. */
  #streaming: { deflater: Deflater; missing: number | undefined } | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options?: HttpCompressorOptions) {
    super();
    this.#settings = readOptions('HttpCompressor', OPTIONS, options);
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.heldMemory();
  }

  override heldMemory(): number {
    return this.#deflater?.heldMemory ?? 0;
  }

  override onRead(message: unknown, ctx: Context): void {
    if (kindOf(message) === 'http.request-head' || kindOf(message) === 'http.request') {
      const { method, headers } = message as HttpRequestHead;
      this.#requests.push({
        method,
        coding: chooseCoding(headers.getAll('accept-encoding'), this.#settings.codings),
        tags: headers.getAll('if-none-match').join(),
      });
    }
    ctx.emit(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    const kind = kindOf(message);
    const streaming = this.#streaming;
    if (streaming && isBodyPart(message)) this.#writePart(message, streaming, ctx);
    else if (kind === 'http.response' || kind === 'http.response-head')
      this.#writeResponse(message as HttpResponse, ctx);
    else this.#inOrder(() => ctx.write(message), ctx);
  }

  override onEndOutput(ctx: Context): void {
    this.#inOrder(() => ctx.end(), ctx);
  }

  override onClose(ctx: Context): void {
    this.#inOrder(() => ctx.close(), ctx);
  }

  override onInactive(): void {
    this.#jobs.takeAll();
    this.#deflater?.destroy();
  }

  #writeResponse(response: HttpResponse | HttpResponseHead, ctx: Context): void {
    if (this.#streaming)
      throw malformed('http.part-out-of-order', `Expected content or an end, found a new ${response.kind}`);
    const { status } = response;
    const request = isInterim(status) ? undefined : this.#requests.peek();
    const hasBody = !isBodiless(request?.method ?? 'GET', status);
    const declared = Number(response.headers.get('content-length') ?? Number.NaN);
    const length =
      response.kind === 'http.response' ? response.body.length : (response.bodyLength ?? declared);
    const isHead = request?.method === 'HEAD' && !isBodiless('GET', status);
    // A reply to HEAD has the length of the body that it leaves out, if it knows that.
    const fullLength = isHead && length === 0 ? declared : length;
    const isLongEnough =
      hasBody || isHead ? !(fullLength < Math.max(1, this.#settings.minLength)) : status === 304;
    // A 206 holds ranges of the representation as it is.
    const varies =
      request !== undefined && isLongEnough && status !== 206 && isCompressible(response.headers);
    let headers = varies ? withVary(response.headers) : response.headers;
    if (varies && status === 304 && request.coding) headers = withCachedTag(headers, request.tags);
    const fields =
      response.kind === 'http.response' ? httpResponse({ ...response, headers }) : { ...response, headers };
    if (varies && hasBody && request.coding) this.#compress(fields, request.coding, length, ctx);
    else {
      const sent = varies && isHead && request.coding ? withoutBody(fields, request.coding) : fields;
      this.#inOrder(() => ctx.write(sent), ctx);
    }
    if (request) this.#requests.shift();
  }

  #compress(
    response: HttpResponse | HttpResponseHead,
    coding: ContentCoding,
    length: number,
    ctx: Context,
  ): void {
    // The codec will see the response too late to throw to its writer, so it is checked here.
    statusLine(response.version, response.status, response.reason);
    fieldLines(response.headers, false);
    planBody(response, true, false);
    const headers = withCoding(response.headers, coding);
    if (response.kind === 'http.response-head') {
      this.#inOrder(() => ctx.write({ ...response, headers, bodyLength: undefined }), ctx);
      this.#deflater = new Deflater(coding);
      this.#streaming = { deflater: this.#deflater, missing: Number.isNaN(length) ? undefined : length };
      return;
    }
    fieldLines(response.trailers, false);
    const run = async (): Promise<void> => {
      this.#deflater = new Deflater(coding);
      const body = await this.#deflater.step(response.body, 'end');
      this.#hold(-length, ctx);
      ctx.write(
        httpResponse({ ...response, headers, trailers: response.trailers.without(...DIGEST_FIELDS), body }),
      );
    };
    this.#enqueue({ length, run }, ctx);
  }

  #writePart(
    part: unknown,
    streaming: { deflater: Deflater; missing: number | undefined },
    ctx: Context,
  ): void {
    const data = kindOf(part) === 'http.content' ? (part as HttpContent).data : undefined;
    const length = data?.length ?? 0;
    if (streaming.missing !== undefined) {
      if (data ? length > streaming.missing : streaming.missing > 0) {
        throw malformed(
          'http.length-mismatch',
          `The body is ${data ? 'longer' : 'shorter'} than its head declared`,
        );
      }
      streaming.missing -= length;
    }
    if (!data) this.#streaming = undefined;
    const run = async (): Promise<void> => {
      const then = !data ? 'end' : this.#jobs.at(1)?.isBodyPart ? 'more' : 'flush';
      const compressed = await streaming.deflater.step(data, then);
      this.#hold(-length, ctx);
      ctx.write(httpContent(compressed));
      if (!data) ctx.write(httpEnd((part as HttpEnd).trailers.without(...DIGEST_FIELDS)));
    };
    if (!data || length > 0) this.#enqueue({ length, isBodyPart: true, run }, ctx);
  }

  #inOrder(run: () => void, ctx: Context): void {
    if (this.#jobs.length === 0) run();
    else this.#enqueue({ length: 0, run }, ctx);
  }

  #enqueue(job: Job, ctx: Context): void {
    if (!ctx.channel.isOpen) return;
    this.#jobs.push(job);
    this.#hold(job.length, ctx);
    if (this.#jobs.length > 1) return;
    this.#runJobs().catch((error) => {
      this.onInactive();
      ctx.emitError(error);
      ctx.close(error);
    });
  }

  /** A job lets go before it writes, since the write may close the channel, and what is held then counts as lost. */
  #hold(change: number, ctx: Context): void {
    this.#heldBytes += change;
    ctx.holdOutput(this.#heldBytes);
  }

  async #runJobs(): Promise<void> {
    for (let job = this.#jobs.peek(); job; job = this.#jobs.peek()) {
      await job.run();
      this.#jobs.shift();
    }
  }
}
