import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw, type Zlib } from 'node:zlib';
import { concat } from '../buffer/bytes.js';
import { listMembers } from '../codecs/http/grammar.js';
import { type HttpContent, type HttpEnd, type HttpHead, httpContent } from '../codecs/http/messages.js';
import { refuseBody } from '../codecs/http/refusal.js';
import { type CodecError, malformed, tooLong, truncated } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler, kindOf } from '../pipeline/handler.js';
import { count } from '../support/escape.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { Signal } from '../support/signal.js';

/** Options of `HttpDecompressor`. */
export interface HttpDecompressorOptions {
  /** The most bytes that one body may inflate to. Default 8 MiB. */
  maxContentLength?: number;
}

const OPTIONS: Options<HttpDecompressorOptions> = { maxContentLength: integer(8 * 2 ** 20) };
const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br'];

/** Some senders leave out the zlib wrapper that "deflate" should have (RFC 9110, 8.4.1.2; RFC 1950, 2.2). */
function hasZlibHeader([method, flags]: Uint8Array): boolean {
  return (method & 0x8f) === 0x08 && (method * 256 + flags) % 31 === 0;
}

function createInflater(coding: string, first: Uint8Array): Transform & Zlib {
  if (coding === 'br') return createBrotliDecompress();
  if (coding !== 'deflate') return createGunzip();
  return hasZlibHeader(first) ? createInflate() : createInflateRaw();
}

/** The body of one message on its way through zlib. Input is held back whenever zlib has work. */
class Inflation {
  readonly #coding: string;
  readonly #limit: number;
  readonly #isRequest: boolean;
  readonly #ctx: Context;
  #zlib: (Transform & Zlib) | undefined;
  #firstByte: Uint8Array | undefined;
  #received = 0;
  #inflated = 0;
  #end: HttpEnd | undefined;
  #hasFailed = false;
  readonly #idle = new Signal();

  constructor(coding: string, limit: number, isRequest: boolean, ctx: Context) {
    this.#coding = coding;
    this.#limit = limit;
    this.#isRequest = isRequest;
    this.#ctx = ctx;
  }

  get heldBytes(): number {
    return (this.#zlib?.writableLength ?? 0) + (this.#zlib?.readableLength ?? 0);
  }

  write(part: Uint8Array): void {
    if (this.#hasFailed || part.length === 0) return;
    this.#received += part.length;
    const data = this.#firstByte ? concat([this.#firstByte, part]) : part;
    // It takes two bytes to tell the kinds of deflate apart.
    this.#firstByte = this.#received === 1 ? data : undefined;
    if (this.#firstByte) return;
    this.#zlib ??= this.#open(data);
    const zlib = this.#zlib;
    this.#ctx.holdUntil(this.#idle.next());
    zlib.write(data, (error) => {
      if (error || this.#hasFailed) return;
      if (zlib.bytesWritten >= this.#received) this.#idle.notify();
      else
        this.#fail(
          malformed('http.bad-compression', `Found more bytes after the end of a ${this.#coding} body`),
        );
    });
  }

  end(end: HttpEnd): void {
    if (this.#firstByte) this.#fail(this.#cutShort());
    if (this.#hasFailed || !this.#zlib || this.#zlib.readableEnded) {
      if (!this.#hasFailed) this.#ctx.emit(end);
      return;
    }
    this.#end = end;
    this.#ctx.holdUntil(this.#idle.next());
    this.#zlib.end();
  }

  resume(): void {
    this.#zlib?.resume();
  }

  destroy(): void {
    this.#zlib?.destroy();
    this.#idle.notify();
  }

  #open(first: Uint8Array): Transform & Zlib {
    return createInflater(this.#coding, first)
      .on('data', (data: Uint8Array) => this.#deliver(data))
      .on('end', () => {
        if (!this.#end) return;
        this.#ctx.emit(this.#end);
        this.#idle.notify();
      })
      .on('error', (cause: NodeJS.ErrnoException) => {
        const message = `Expected a ${this.#coding} body, found bytes that do not inflate (${cause.message})`;
        this.#fail(
          cause.code === 'Z_BUF_ERROR'
            ? this.#cutShort()
            : malformed('http.bad-compression', message, { cause }),
        );
      });
  }

  #deliver(data: Uint8Array): void {
    this.#inflated += data.length;
    if (this.#inflated > this.#limit) {
      this.#fail(
        tooLong('http.inflated-too-long', 'An inflated body is', count(this.#limit, 'byte'), {
          option: 'maxContentLength',
        }),
      );
    } else if (!this.#hasFailed) {
      this.#ctx.emit(httpContent(data));
      if (!this.#ctx.canEmit) this.#zlib?.pause();
    }
  }

  #cutShort(): CodecError {
    return truncated('http.compression-truncated', '', {
      message: `The body ended inside its ${this.#coding} stream`,
    });
  }

  #fail(error: CodecError): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.destroy();
    // The head has been passed on and cannot be completed, so this is final even in a capture.
    refuseBody(error, this.#isRequest, this.#ctx, false);
  }
}

/**
 * Inflates gzip, deflate and br bodies of requests or responses. It goes between a codec and an aggregator.
 * The head goes on at once, without Content-Encoding and Content-Length; other codings pass as they are.
 */
export class HttpDecompressor extends Handler<Flow<HttpContent, HttpContent>> {
  override readonly name: string = 'HttpDecompressor';
  readonly #limit: number;
  #inflation: Inflation | undefined;

  constructor(options?: HttpDecompressorOptions) {
    super();
    this.#limit = readOptions('HttpDecompressor', OPTIONS, options).maxContentLength;
  }

  override get heldBytes(): number {
    return this.#inflation?.heldBytes ?? 0;
  }

  override onRead(message: unknown, ctx: Context): void {
    const kind = kindOf(message);
    if (kind === 'http.request-head' || kind === 'http.response-head') this.#begin(message as HttpHead, ctx);
    else if (kind === 'http.content' && this.#inflation) this.#inflation.write((message as HttpContent).data);
    else if (kind === 'http.end' && this.#inflation) this.#inflation.end(message as HttpEnd);
    else ctx.emit(message);
  }

  override onResume(): void {
    this.#inflation?.resume();
  }

  override onRemoved(): void {
    this.#inflation?.destroy();
    this.#inflation = undefined;
  }

  #begin(head: HttpHead, ctx: Context): void {
    this.onRemoved();
    const codings = listMembers(head.headers.getAll('content-encoding')).filter(
      (coding) => coding !== 'identity',
    );
    // A range of a compressed representation is not a compressed stream.
    if (
      head.bodyLength === 0 ||
      codings.length !== 1 ||
      !CODINGS.includes(codings[0]) ||
      head.headers.has('content-range')
    ) {
      ctx.emit(head);
      return;
    }
    this.#inflation = new Inflation(codings[0], this.#limit, head.kind === 'http.request-head', ctx);
    ctx.emit({
      ...head,
      headers: head.headers.without('content-encoding', 'content-length'),
      bodyLength: undefined,
    });
  }
}
