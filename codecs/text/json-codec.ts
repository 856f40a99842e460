import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { isBytes } from '../../buffer/bytes.js';
import { utf8Bytes } from '../../buffer/text.js';
import { type CodecError, malformed, toError } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type CodecContext, type Context, refusePromise, StatefulHandler } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { escapeText, quote } from '../../support/escape.js';
import { type Options, optional, readOptions, show } from '../../support/options.js';
import { foreignHint, LOG_HINT, NOT_JSON } from './foreign.js';
import { FrameText, withoutBom } from './string-decoder.js';

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict<Value> =
  { readonly value: Value; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** What is needed of a Standard Schema, version 1. */
interface Schema<Value> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<Value> | Promise<Verdict<Value>>;
    readonly types?: { readonly output: Value } | undefined;
  };
}

/** Options of `JsonCodec`. */
export interface JsonCodecOptions<Value = unknown> {
  /** A synchronous Standard Schema, as Zod, Valibot and ArkType make. What it gives for each value is emitted. */
  schema?: Schema<Value> | undefined;
}

const OPTIONS: Options<JsonCodecOptions, 'schema'> = {
  schema: optional(
    'a Standard Schema',
    (value) => typeof (value as Schema<unknown> | null)?.['~standard']?.validate === 'function',
  ),
};

/** With `roleOf`, calls that go by order do not take a line that was no JSON, and may be a log line, for a reply. */
const RULES: ProtocolRules = { name: 'json', roleOf: () => 'reply' };

const LONGEST_REASON = 160;

function hintFor(text: string): string {
  const start = utf8Bytes(text.slice(0, 32));
  const hint = foreignHint(start, 0, start.length, NOT_JSON);
  if (hint) return hint;
  if (/^\s*[[{]\s*$/.test(text)) return ' (for values that span lines, use JsonObjectDecoder)';
  if (/^[^\n]*\r[^\n]+$/.test(text)) return ' (for lines that end in CR, set allowBareCr)';
  if (text === '[DONE]') return ' (drop it with map first)';
  return /^\s*(?:[{}"]|\[\s*[[{"]|\])/.test(text) ? '' : LOG_HINT;
}

function mismatch(text: string, skipped: unknown, reason: string, cause: unknown): CodecError {
  const message = `The schema refuses ${quote(text)}: ${escapeText(reason.slice(0, LONGEST_REASON))}`;
  return malformed('json.schema-mismatch', message, { recoverable: true, skipped, cause });
}

function describeIssue({ path = [], message }: Issue): string {
  const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
  return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
}

/**
 * Turns each frame or string into a value, and each value that is written into a frame. It drops blank frames and
 * a leading BOM. Bad JSON, and what the schema refuses, is reported and skipped.
 *
 * @example
 * pipeline().add(new LineBasedFrameDecoder({ allowUnterminated: true })).add(new JsonCodec({ schema }));
 */
export class JsonCodec<Value = unknown, Takes = unknown> extends StatefulHandler<
  Flow<Uint8Array | string, Value, Takes, Uint8Array>
> {
  override readonly name: string = 'JsonCodec';
  override readonly protocolRules: ProtocolRules = RULES;
  readonly #schema: Schema<unknown>['~standard'] | undefined;
  readonly #frames = new FrameText();

  constructor(options?: JsonCodecOptions<Value>) {
    super();
    this.#schema = readOptions('JsonCodec', OPTIONS, options).schema?.['~standard'];
  }

  override onRead(message: unknown, ctx: CodecContext): void {
    if (isBytes(message)) this.#parse(this.#frames.read(message, ctx), ctx);
    else if (typeof message === 'string') this.#parse(message, ctx);
    else ctx.emit(message);
  }

  /** @internal */
  override textOfFrame(input: ByteBuffer, start: number, end: number): string | undefined {
    return this.onRead === JsonCodec.prototype.onRead ? this.#frames.cut(input, start, end) : undefined;
  }

  override takes(message: unknown): boolean {
    return !isBytes(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    ctx.write(this.takes(message) ? encode(message, ctx) : message);
  }

  #parse(text: string | undefined, ctx: CodecContext): void {
    if (!text) return;
    let value: unknown;
    try {
      value = JSON.parse(withoutBom(text));
    } catch (cause) {
      if (/^\ufeff?[ \t\r\n]*$/.test(text)) return;
      const message = `Expected JSON, found ${quote(text)}${hintFor(text)}`;
      ctx.emitError(malformed('json.bad-syntax', message, { recoverable: true, cause }));
      return;
    }
    if (this.#schema) validate(this.#schema, text, value, ctx);
    else ctx.emit(value);
  }
}

function validate(
  schema: Schema<unknown>['~standard'],
  text: string,
  value: unknown,
  ctx: CodecContext,
): void {
  let result: ReturnType<typeof schema.validate>;
  try {
    result = schema.validate(value);
  } catch (cause) {
    ctx.emitError(mismatch(text, value, toError(cause).message, cause));
    return;
  }
  const verdict = refusePromise(result, "JsonCodec's schema") as Verdict<unknown>;
  if (!verdict.issues) ctx.emit(verdict.value);
  else
    ctx.emitError(
      mismatch(text, value, verdict.issues.slice(0, 3).map(describeIssue).join('; '), verdict.issues),
    );
}

function encode(value: unknown, ctx: Context): Uint8Array {
  const text: string | undefined = JSON.stringify(refusePromise(value, 'What makes a value for JsonCodec'));
  if (text === undefined) throw new TypeError(`JSON has no way to write ${show(value)}`);
  // With no framing encoder to end it, 1 and then 2 would be read as 12.
  return utf8Bytes(ctx.canWrite(new Uint8Array(0)) ? text : `${text}\n`);
}
