import { startsTlsRecord } from '../buffer/sniff.js';

/** Added to an error at the start of a message: TLS sent to a plain port is its usual cause. */
export function tlsHint(bytes: Uint8Array, start: number): string {
  const first = bytes.subarray(start, start + 5);
  return first.length >= 3 && startsTlsRecord(first) !== false ? ' (it looks like a TLS record)' : '';
}
