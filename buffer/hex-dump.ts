import { count } from '../support/escape.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { ByteReader, readable } from './byte-reader.js';
import { isBytes } from './bytes.js';

/** Options of `hexDump`. */
export interface HexDumpOptions {
  /** The offset shown for the first byte. Default 0. */
  offset?: number | undefined;
  /** Bytes past this many are counted, not shown. Default 1 MiB. */
  maxBytes?: number | undefined;
}

const OPTIONS: Options<HexDumpOptions> = { offset: integer(0), maxBytes: integer(2 ** 20) };
export const HEX_ROW_LENGTH = 16;

/** The column at which a row shows its n-th byte. */
export function hexColumn(byteInRow: number): number {
  return 10 + 3 * byteInRow + (byteInRow < 8 ? 0 : 1);
}

function row(bytes: Uint8Array, offset: number): string {
  let hex = offset.toString(16).padStart(8, '0');
  let text = '';
  for (const [index, byte] of bytes.entries()) {
    hex += (index % 8 === 0 ? '  ' : ' ') + byte.toString(16).padStart(2, '0');
    text += byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '.';
  }
  return `${hex.padEnd(hexColumn(HEX_ROW_LENGTH))} |${text}|`;
}

/**
 * Shows bytes as rows of an offset, sixteen hex bytes and their printable text.
 *
 * @example
 * hexDump(new TextEncoder().encode('+OK\r\n'));
 * // 00000000  2b 4f 4b 0d 0a                                    |+OK..|
 */
export function hexDump(source: Uint8Array | ByteReader, options?: HexDumpOptions): string {
  const { offset, maxBytes } = readOptions('hexDump', OPTIONS, options);
  if (!isBytes(source) && !(source instanceof ByteReader))
    throw new TypeError('hexDump takes bytes or a buffer');
  const bytes = readable(source);
  const shown = bytes.subarray(0, maxBytes);
  const rows: string[] = [];
  for (let at = 0; at < shown.length; at += HEX_ROW_LENGTH) {
    rows.push(row(shown.subarray(at, at + HEX_ROW_LENGTH), offset + at));
  }
  if (shown.length < bytes.length) rows.push(`... ${count(bytes.length - shown.length, 'more byte')}`);
  return rows.join('\n');
}
