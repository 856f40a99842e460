import { brotliDecompressSync, constants, gunzipSync, inflateSync } from 'node:zlib';
import type { HttpRequest, HttpResponse } from '../codecs/http/messages.js';
import { kindOf } from '../pipeline/handler.js';
import { count } from '../support/escape.js';

const MOST_UNPACKED = 2 ** 20;
const ZLIB = { maxOutputLength: MOST_UNPACKED, finishFlush: constants.Z_SYNC_FLUSH };
const BROTLI = { maxOutputLength: MOST_UNPACKED, finishFlush: constants.BROTLI_OPERATION_FLUSH };
const UNPACKERS = new Map<string | undefined, (packed: Uint8Array) => Uint8Array>([
  ['gzip', (packed) => gunzipSync(packed, ZLIB)],
  ['x-gzip', (packed) => gunzipSync(packed, ZLIB)],
  ['deflate', (packed) => inflateSync(packed, ZLIB)],
  ['br', (packed) => brotliDecompressSync(packed, BROTLI)],
]);

/** For people: an HTTP message with its body unpacked, as far as the limit or a fault allows, and a note on that. */
export function withUnpackedBody(message: unknown): [shown: unknown, note?: string] {
  const kind = kindOf(message);
  if (kind !== 'http.request' && kind !== 'http.response') return [message];
  const whole = message as HttpRequest | HttpResponse;
  const coding = whole.headers.get('content-encoding')?.toLowerCase();
  const unpack = UNPACKERS.get(coding);
  if (!unpack) return [message];
  // zlib drops its output when it fails, so ever shorter starts are tried.
  for (let length = whole.body.length; length > 0; length >>= 1) {
    try {
      const body = unpack(whole.body.subarray(0, length));
      const part = length < whole.body.length ? `the first ${length} of ` : '';
      if (body.length === 0) break;
      return [{ ...whole, body }, `(unpacked from ${part}${count(whole.body.length, 'byte')} of ${coding})`];
    } catch {}
  }
  return [message];
}
