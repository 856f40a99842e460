import { count, escapeText } from '../support/escape.js';

/** Whether input broke the grammar, passed a limit, or ended in the middle of a message. */
export type CodecErrorKind = 'malformed' | 'too-long' | 'truncated';

/** What a `CodecError` is made from. */
export interface CodecErrorInit {
  kind: CodecErrorKind;
  code: string;
  /** What was found and what was expected. */
  message: string;
  /** Leave it out in a decoder or aggregator, and the pipeline fills in how far decoding has come. */
  offset?: number | undefined;
  status?: number | undefined;
  option?: string | undefined;
  recoverable?: boolean | undefined;
  /** What is known of the message that was skipped, such as its head. */
  skipped?: unknown | undefined;
  cause?: unknown | undefined;
}

/**
 * Input that a decoder refuses, or a message that an encoder refuses.
 *
 * @example
 * throw new CodecError({ kind: 'malformed', code: 'order.bad-type', message: `Expected type 1, found ${type}` });
 */
export class CodecError extends Error {
  override readonly name = 'CodecError';
  readonly kind: CodecErrorKind;
  /** A stable name for the cause, such as `'http.bare-lf'`. */
  readonly code: string;
  /** The place in the inbound stream, in bytes from its start. An encoder's error has none. */
  readonly offset: number | undefined;
  /** For HTTP, the status that answers it. */
  readonly status: number | undefined;
  /** The option that would have let the input through. */
  readonly option: string | undefined;
  /** Whether only one message was skipped, so that the stream goes on. */
  readonly recoverable: boolean;
  /** The name of the handler that raised it. An encoder's error has none. */
  readonly handler: string | undefined;
  // Private, since a head can hold passwords and loggers print an error's fields.
  readonly #skipped: unknown;

  constructor(init: CodecErrorInit) {
    super(init.message, init.cause === undefined ? undefined : { cause: init.cause });
    this.kind = init.kind;
    this.code = init.code;
    this.offset = init.offset;
    this.status = init.status;
    this.option = init.option;
    this.recoverable = init.recoverable ?? false;
    this.#skipped = init.skipped;
  }

  /** What is known of the message that was skipped, such as its head. */
  get skipped(): unknown {
    return this.#skipped;
  }
}

/** Whether an error is a `CodecError`. Unlike `instanceof`, it holds across the ESM and CJS builds. */
export function isCodecError(error: unknown): error is CodecError {
  return (error as Error | null | undefined)?.name === 'CodecError';
}

const NOISE = Symbol.for('framewright.noise');

/** Marks the error of a stretch that a decoder has hunted through, which may have been no message at all. */
export function asNoise(error: CodecError): CodecError {
  return Object.defineProperty(error, NOISE, { value: true });
}

export function isNoise(error: Error): boolean {
  return NOISE in error;
}

/** What was skipped as later handlers would have seen it. The start of a frame, before any stripping, is not that. */
export function skippedMessage(error: CodecError): unknown {
  return error.code.startsWith('frame.') ? undefined : error.skipped;
}

const REFUSED_WRITE = Symbol.for('framewright.refusedWrite');

/** Marks an encoder's error, which is never the peer's fault. */
export function asRefusedWrite(thrown: unknown): unknown {
  if (isCodecError(thrown)) Reflect.defineProperty(thrown, REFUSED_WRITE, { value: true });
  return thrown;
}

export function isPeersFault(error: Error): error is CodecError {
  return isCodecError(error) && !(REFUSED_WRITE in error);
}

export function toError(thrown: unknown): Error {
  if (typeof (thrown as Error | null | undefined)?.message === 'string') return thrown as Error;
  const what = typeof thrown === 'object' && thrown !== null ? 'an object' : String(thrown);
  return new Error(`Something other than an Error was thrown: ${what}`, { cause: thrown });
}

/** Adds what a later stage knows about an error. One that is frozen, to be thrown many times, stays as it is. */
export function amend<Failure extends Error>(error: Failure, fields: object): Failure {
  for (const [name, value] of Object.entries(fields)) Reflect.set(error, name, value);
  return error;
}

export function malformed(code: string, message: string, details?: Partial<CodecErrorInit>): CodecError {
  return new CodecError({ kind: 'malformed', code, message, ...details });
}

/** `what` ends in a verb, as in "The head is"; `limit` has its unit, as in "16384 bytes". */
export function tooLong(
  code: string,
  what: string,
  limit: string,
  details: Partial<CodecErrorInit> & { option: string },
): CodecError {
  const message = `${what} over the limit of ${limit}; raise ${details.option} to accept it`;
  return new CodecError({ kind: 'too-long', code, message, ...details });
}

/** A stated size that no option could admit. */
export function overflow(code: string, what: string, details: Partial<CodecErrorInit>): CodecError {
  const message = `${what} is over 2^53 - 1, the most that any limit allows`;
  return new CodecError({ kind: 'too-long', code, message, ...details });
}

export function truncated(code: string, inside: string, details?: Partial<CodecErrorInit>): CodecError {
  return new CodecError({ kind: 'truncated', code, message: `Input ended inside ${inside}`, ...details });
}

/** An Error with a stable `code`, for failures of a connection rather than of its bytes. */
export function channelError(code: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** What was read and not delivered: whole `messages`, and `bytes` that no decoder had looked at. */
export function inputLost(
  ending: string,
  lost: { messages: number; bytes: number },
  cause?: unknown,
): Error & typeof lost {
  const { messages, bytes } = lost;
  const amounts = [messages && count(messages, 'message'), bytes && `${count(bytes, 'byte')} of input`];
  const text = `${ending} with ${amounts.filter(Boolean).join(' and ')} read but not delivered`;
  return Object.assign(channelError('channel.input-lost', text, cause), lost);
}

export function replyInDoubt(reason: string, cause?: unknown): Error {
  return channelError(
    'channel.reply-in-doubt',
    `Replies can no longer be matched to calls: ${escapeText(reason)}`,
    cause,
  );
}
