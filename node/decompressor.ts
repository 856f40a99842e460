import { DIGEST_FIELDS } from '../codecs/http/fields.js';
import { listMembers } from '../codecs/http/grammar.js';
import { type HttpContent, type HttpEnd, type HttpHead, httpContent } from '../codecs/http/messages.js';
import { refuseBody } from '../codecs/http/refusal.js';
import { type CodecError, isCodecError, tooLong } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, kindOf, StatefulHandler } from '../pipeline/handler.js';
import { count } from '../support/escape.js';
import { flag, integer, type Options, readOptions, withoutDefault } from '../support/options.js';
import { CodedBody, canInflate } from './coded-body.js';

/** Options of `HttpDecompressor`. */
export interface HttpDecompressorOptions {
  /** The most bytes that one body may inflate to. Default 8 MiB. */
  maxContentLength?: number | undefined;
  /** The most bytes that it may have before that. Default: twice `maxContentLength`, and 64 KiB more. */
  maxCompressedLength?: number | undefined;
  /** Whether a response may lack the trailer of its gzip or deflate stream. Default false. */
  lenient?: boolean | undefined;
}

const OPTIONS: Options<HttpDecompressorOptions, 'maxCompressedLength'> = {
  maxContentLength: integer(8 * 2 ** 20),
  maxCompressedLength: withoutDefault(integer(0)),
  lenient: flag(false),
};

interface Inflation {
  readonly body: CodedBody;
  readonly isRequest: boolean;
  received: number;
  inflated: number;
  /** Once it has failed or been dropped, the rest of its parts are too. */
  isOver: boolean;
}

/**
 * Inflates gzip, deflate, br and, where Node has it, zstd bodies of requests or responses. It goes between a codec
 * and an aggregator. The head goes on at once, without the fields that describe the compressed bytes.
 */
export class HttpDecompressor extends StatefulHandler<Flow<HttpContent, HttpContent>> {
  override readonly name: string = 'HttpDecompressor';
  readonly #limit: number;
  readonly #compressedLimit: number;
  readonly #isLenient: boolean;
  #inflation: Inflation | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use toTransformStream or attach';
  }

  constructor(options?: HttpDecompressorOptions) {
    super();
    const { maxContentLength, maxCompressedLength, lenient } = readOptions(
      'HttpDecompressor',
      OPTIONS,
      options,
    );
    this.#limit = maxContentLength;
    this.#compressedLimit = maxCompressedLength ?? 2 * maxContentLength + 64 * 1024;
    this.#isLenient = lenient;
  }

  override get heldBytes(): number {
    return this.#inflation?.body.inflater?.heldBytes ?? 0;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.heldMemory();
  }

  override heldMemory(): number {
    return this.#inflation?.body.inflater?.heldMemory ?? 0;
  }

  override onRead(message: unknown, ctx: Context): void {
    const kind = kindOf(message);
    const inflation = this.#inflation;
    if (kind === 'http.request-head' || kind === 'http.response-head') this.#begin(message as HttpHead, ctx);
    else if (!inflation || (kind !== 'http.content' && kind !== 'http.end')) ctx.emit(message);
    else if (!inflation.isOver) {
      const work =
        kind === 'http.end'
          ? this.#end(message as HttpEnd, inflation, ctx)
          : this.#add(message as HttpContent, inflation);
      ctx.holdUntil(work.catch((error) => this.#fail(error, inflation, ctx)));
    }
  }

  override onResume(): void {
    this.#inflation?.body.inflater?.resume();
  }

  override onRemoved(): void {
    if (this.#inflation) drop(this.#inflation);
    this.#inflation = undefined;
  }

  #begin(head: HttpHead, ctx: Context): void {
    this.onRemoved();
    const codings = listMembers(head.headers.getAll('content-encoding')).filter(
      (coding) => coding !== 'identity',
    );
    const isRequest = head.kind === 'http.request-head';
    // A range of a compressed representation is not a compressed stream.
    const isRange = head.headers.has('content-range') || (!isRequest && head.status === 206);
    if (head.bodyLength === 0 || codings.length !== 1 || !canInflate(codings[0]) || isRange) {
      ctx.emit(head);
      return;
    }
    const tolerance = isRequest ? 'request' : this.#isLenient ? 'lenient' : 'response';
    const body = new CodedBody(codings[0], tolerance, (data) => this.#deliver(data, inflation, ctx));
    const inflation: Inflation = { body, isRequest, received: 0, inflated: 0, isOver: false };
    this.#inflation = inflation;
    if ((head.bodyLength ?? 0) > this.#compressedLimit) this.#fail(this.#compressedTooLong(), inflation, ctx);
    else {
      const headers = head.headers.without('content-encoding', 'content-length', ...DIGEST_FIELDS);
      ctx.emit({ ...head, headers, bodyLength: undefined });
    }
  }

  async #add({ data }: HttpContent, inflation: Inflation): Promise<void> {
    inflation.received += data.length;
    if (inflation.received > this.#compressedLimit) throw this.#compressedTooLong();
    await inflation.body.write(data);
  }

  async #end(end: HttpEnd, inflation: Inflation, ctx: Context): Promise<void> {
    await inflation.body.end();
    drop(inflation);
    ctx.emit({ ...end, trailers: end.trailers.without(...DIGEST_FIELDS) });
  }

  #deliver(data: Uint8Array, inflation: Inflation, ctx: Context): boolean {
    inflation.inflated += data.length;
    if (inflation.inflated > this.#limit) {
      throw tooLong('http.inflated-too-long', 'An inflated body is', count(this.#limit, 'byte'), {
        option: 'maxContentLength',
      });
    }
    if (!inflation.isOver) ctx.emit(httpContent(data));
    return ctx.canEmit;
  }

  #compressedTooLong(): CodecError {
    const limit = count(this.#compressedLimit, 'byte');
    return tooLong('http.compressed-too-long', 'A compressed body is', limit, {
      option: 'maxCompressedLength',
    });
  }

  #fail(error: unknown, inflation: Inflation, ctx: Context): void {
    if (inflation.isOver) return;
    drop(inflation);
    if (!isCodecError(error)) throw error;
    // The head has been passed on and cannot be completed, so this is final even in a capture.
    refuseBody(error, inflation.isRequest, ctx, false);
  }
}

function drop(inflation: Inflation): void {
  inflation.isOver = true;
  inflation.body.inflater?.destroy();
}
