import { EmbeddedChannel } from '../channel/embedded-channel.js';
import type { ByteToMessageDecoder } from '../codecs/byte-to-message-decoder.js';
import type { HttpResponseHead } from '../codecs/http/messages.js';
import { isInterim } from '../codecs/http/status.js';
import { type Context, type Handler, kindOf } from '../pipeline/handler.js';
import type { CodecOptions, NamedProtocol } from '../protocols/protocol.js';
import { pickOptions } from '../support/options.js';

export interface Borrower {
  /** That of the request which the next HTTP response answers. */
  readonly nextMethod: string;
  /** Sees what the decoder emits, before any aggregator. */
  onPart(part: unknown): void;
  onMessage(message: unknown): void;
  onError(error: Error): void;
}

const LONGEST_HEADER = 32;
const MOST_SPARE = 1024;
/** A response decoder's list of methods only grows, so it is not used for ever. */
const MOST_RESPONSES = 1024;

/** A pipeline that decodes for one direction at a time. */
export class Loan {
  readonly pool: DecoderPool;
  readonly channel: EmbeddedChannel;
  /** That of its last handler. */
  ctx!: Context;
  borrower!: Borrower;
  /** All the bytes that it has been given. */
  length = 0;
  readonly #handlers: readonly Handler[];
  readonly #methods: string[] = [];
  #responses = 0;

  constructor(pool: DecoderPool) {
    const { protocol } = pool;
    const [decoder, ...others] = protocol.handlers({ ...pool.options, methods: this.#methods });
    this.pool = pool;
    const watch = (part: unknown, ctx: Context): void => {
      this.borrower.onPart(part);
      if (kindOf(part) === 'http.response-head' && !isInterim((part as HttpResponseHead).status))
        this.#methods[++this.#responses] = this.borrower.nextMethod;
      ctx.emit(part);
    };
    this.channel = protocol.pipeline
      ? new EmbeddedChannel(protocol.pipeline())
      : new EmbeddedChannel(decoder, ...(protocol.partialOf ? [watch] : []), ...others);
    const { pipeline } = this.channel;
    this.#handlers = pipeline.names.map((name) => pipeline.get(name) as Handler);
    pipeline.addLast({
      onAdded: (ctx) => {
        this.ctx = ctx;
      },
      onRead: (message) => {
        this.borrower.onMessage(message);
        // A response can release requests that were held behind its own.
        this.#methods[this.#responses] = this.borrower.nextMethod;
      },
      onError: (error) => this.borrower.onError(error),
    });
  }

  /** Whether a new pipeline could not go on in its place. A compressed message can refer to earlier ones. */
  get isNeeded(): boolean {
    return this.pool.options.deflate === true || this.pool.protocol.pipeline !== undefined || this.holdsInput;
  }

  get holdsInput(): boolean {
    return this.#handlers.some((handler) => handler.holdsInput);
  }

  /** How many more bytes its decoder is known to wait for. A short wait may be for a length, which must not be guessed. */
  get awaitedBodyBytes(): number {
    const decoder = this.#handlers.find((handler) => handler.heldBytes) as ByteToMessageDecoder | undefined;
    return decoder && decoder.awaitedLength > LONGEST_HEADER ? decoder.awaitedLength - decoder.heldBytes : 0;
  }

  get isWorn(): boolean {
    return this.#responses > MOST_RESPONSES;
  }

  feed(bytes: Uint8Array): void {
    this.#methods[this.#responses] = this.borrower.nextMethod;
    this.length += bytes.length;
    this.channel.writeInbound(bytes);
  }
}

/** Between messages a direction needs no pipeline, so a capture's many connections share a few. */
export class DecoderPool {
  static readonly #pools = new Map<string, DecoderPool>();
  readonly protocol: NamedProtocol;
  readonly options: CodecOptions;
  readonly #spare: Loan[] = [];

  constructor(protocol: NamedProtocol, options: CodecOptions) {
    this.protocol = protocol;
    this.options = options;
  }

  static of(protocol: NamedProtocol, options: CodecOptions): DecoderPool {
    const key = protocol.name + JSON.stringify(options);
    const pool =
      DecoderPool.#pools.get(key) ??
      new DecoderPool(protocol, pickOptions(protocol.options, options) as CodecOptions);
    DecoderPool.#pools.set(key, pool);
    return pool;
  }

  lend(borrower: Borrower): Loan {
    const loan = this.#spare.pop() ?? new Loan(this);
    loan.borrower = borrower;
    return loan;
  }

  /** How many messages the bytes give by themselves, or undefined if they are not whole ones. */
  countWhole(bytes: Uint8Array): number | undefined {
    let [messages, errors] = [0, 0];
    const loan = this.lend({
      nextMethod: 'GET',
      onPart() {},
      onMessage: () => messages++,
      onError: () => errors++,
    });
    loan.feed(bytes);
    return errors > 0 || loan.holdsInput ? undefined : messages;
  }

  takeBack(loan: Loan): void {
    if (loan.pool === this && !loan.isWorn && this.#spare.length < MOST_SPARE) this.#spare.push(loan);
  }
}
