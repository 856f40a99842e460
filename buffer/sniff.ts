const TLS_HANDSHAKE = 22;
const FIRST_TLS_RECORD_TYPE = 20;
const LAST_TLS_RECORD_TYPE = 24;
const LONGEST_TLS_RECORD = 2 ** 14 + 2048;

/**
 * Whether the bytes begin a TLS record (RFC 8446, 5.1). Undefined means that they may, and that it
 * takes more of the first five bytes to tell.
 *
 * @example
 * startsTlsRecord(Uint8Array.of(22, 3, 1, 2, 0)); // true
 */
export function startsTlsRecord(bytes: Uint8Array): boolean | undefined {
  const [type = TLS_HANDSHAKE, major = 3, minor = 1, lengthHigh = 0, lengthLow = 0] = bytes;
  const isRecordType = type >= FIRST_TLS_RECORD_TYPE && type <= LAST_TLS_RECORD_TYPE;
  if (!isRecordType || major !== 3 || minor > 4 || lengthHigh * 256 + lengthLow > LONGEST_TLS_RECORD)
    return false;
  return bytes.length < 5 ? undefined : true;
}
