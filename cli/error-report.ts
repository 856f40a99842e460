import { CompositeBuffer } from '../buffer/composite-buffer.js';
import { HEX_ROW_LENGTH, hexColumn, hexDump } from '../buffer/hex-dump.js';
import type { Style } from '../handlers/logging/format.js';
import type { CodecError } from '../pipeline/codec-error.js';
import { flagOf } from './arguments.js';
import { changedEncoding, changedLineEnds, missingFlag, otherProtocol } from './diagnosis.js';

const START_LENGTH = 256;
/** An error can point back to the start of a line or frame as long as the default limit. */
const KEPT_LENGTH = 9 * 2 ** 20;

/** The start of the input and its latest stretch, for showing the bytes round an error. */
export class InputWindow {
  start: Uint8Array = new Uint8Array(0);
  readonly #kept = new CompositeBuffer();
  #keptFrom = 0;

  add(chunk: Uint8Array): void {
    const excess = Math.max(0, this.#kept.writerIndex - KEPT_LENGTH);
    this.#kept.skip(excess);
    this.#kept.discardReadBytes();
    this.#keptFrom += excess;
    this.#kept.gather(chunk);
    if (this.start.length < START_LENGTH) this.start = this.slice(0, START_LENGTH).slice();
  }

  get length(): number {
    return this.#keptFrom + this.#kept.writerIndex;
  }

  /** Empty if `from` is no longer kept. */
  slice(from: number, to: number): Uint8Array {
    if (from < this.#keptFrom || from > this.length) return new Uint8Array(0);
    return this.#kept.getBytes(from - this.#keptFrom, Math.min(to, this.length) - from);
  }
}

function bytesRound(offset: number, input: InputWindow, style: Style): string[] {
  const rowStart = offset - (offset % HEX_ROW_LENGTH);
  const from = Math.max(0, rowStart - 2 * HEX_ROW_LENGTH);
  const bytes = input.slice(from, rowStart + 2 * HEX_ROW_LENGTH);
  if (bytes.length === 0) return [];
  const rows = hexDump(bytes, { offset: from }).split('\n');
  const marker =
    ' '.repeat(hexColumn(offset % HEX_ROW_LENGTH)) +
    style.paint('error', offset === input.length ? '^^ end of input' : '^^');
  rows.splice((rowStart - from) / HEX_ROW_LENGTH + 1, 0, marker);
  return rows.map((row) => `  ${row}`);
}

/** The library's advice, with flags in place of options. */
export function inFlagTerms({ message, option }: CodecError): string {
  if (!option) return message;
  const flag = flagOf(option);
  if (message.includes(`set ${option} to `)) return message.replace(`set ${option} to`, `pass ${flag}`);
  const at = message.lastIndexOf(option);
  const advice = message
    .slice(at)
    .replace(`${option}: true`, flag)
    .replace(`${option}: false`, flag.replace('--', '--no-'))
    .replace(option, flag);
  return at < 0 ? message : message.slice(0, at).replace(/set $/, 'pass ') + advice;
}

/** `unread` is how many bytes the decoder had not consumed. */
export function errorReport(
  error: CodecError,
  unread: number,
  protocol: string,
  input: InputWindow,
  style: Style,
): string {
  const offset = error.offset ?? input.length;
  const restFrom = error.code === 'frame.truncated' ? offset - unread : offset;
  const rest = input.slice(restFrom, restFrom + 3);
  const cause =
    changedEncoding(input.start, false) ??
    otherProtocol(input.start, protocol) ??
    changedLineEnds(error, input.start, rest, protocol) ??
    missingFlag(error, protocol);
  return [
    `framewright: ${style.paint('error', error.kind)} input at offset ${offset} (${error.code})`,
    inFlagTerms(error),
    ...bytesRound(offset, input, style),
    ...(cause ? [cause] : []),
  ].join('\n');
}
