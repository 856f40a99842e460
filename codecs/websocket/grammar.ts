import { type CodecError, channelError, isPeersFault, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';

//  byte 0: FIN RSV1 RSV2 RSV3 opcode(4)   byte 1: MASK length(7)   [length(16 or 64)]   [key(32)]   payload
export const FIN = 0x80;
/** RSV1, as RFC 7692 uses it. */
export const COMPRESSED = 0x40;
export const RESERVED_BITS = 0x70;
export const OPCODE_BITS = 0x0f;
export const MASKED = 0x80;
export const LENGTH_BITS = 0x7f;
export const LENGTH_IN_16_BITS = 126;
export const LENGTH_IN_64_BITS = 127;
export const LONGEST_CONTROL = 125;

export const CONTINUATION = 0;
export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;
export const PING = 9;
export const PONG = 10;

export const NORMAL = 1000;
export const GOING_AWAY = 1001;
export const PROTOCOL_ERROR = 1002;
/** Stands for a Close with no payload, and is never sent. */
export const NO_CODE = 1005;
/** Stands for an end with no Close, and is never sent. */
export const NO_CLOSE = 1006;
export const BAD_TEXT = 1007;
export const TOO_BIG = 1009;
export const INTERNAL_ERROR = 1011;

/** Those of RFC 6455, 7.4, and the three that IANA has registered since. */
export function isSendableCode(code: number): boolean {
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
}

export function isNormalClose(code: number): boolean {
  return code === NORMAL || code === GOING_AWAY || code === NO_CODE;
}

const LONGEST_REASON = LONGEST_CONTROL - 2;

/** The code and the reason of the Close for a failure. What went wrong on this side is not the peer's business. */
export function closeFor(error: Error): [code: number, reason: string] {
  if (!isPeersFault(error)) return [INTERNAL_ERROR, 'Internal error'];
  const reason = error.message
    .replace(/; raise .*/s, '')
    .replace(/[^ -~]/g, '?')
    .slice(0, LONGEST_REASON);
  if (error.kind === 'too-long')
    return [TOO_BIG, error.code === 'channel.memory-limit' ? 'Out of memory' : reason];
  return [error.code === 'websocket.bad-utf8' ? BAD_TEXT : PROTOCOL_ERROR, reason];
}

/** A client's handshake says that it `takes` this for as long as it holds output back. */
export const OPENING: object = {};

export function abnormalClose(closeCode: number, reason = '', cause?: unknown): Error {
  const detail = reason
    ? `: ${quote(reason)}`
    : closeCode === NO_CLOSE
      ? ', which means that no Close came'
      : '';
  const error = channelError('websocket.closed', `The WebSocket closed with ${closeCode}${detail}`, cause);
  return Object.assign(error, { closeCode, reason });
}

/** `rest` starts at the bad byte, and is empty if the text ends inside a character. */
export function badText(rest: Uint8Array, offset?: number): CodecError {
  const found = rest.length > 0 ? `the byte 0x${rest[0].toString(16).padStart(2, '0')}` : 'a cut character';
  return malformed('websocket.bad-utf8', `Expected UTF-8 in WebSocket text, found ${found}`, { offset });
}

/** What a later handler writes to the codec, which then reads no more and closes with the error's code. */
export interface Violation {
  readonly kind: 'websocket.violation';
  readonly error: CodecError;
}

export function raiseViolation(error: CodecError, ctx: Context): void {
  const violation: Violation = { kind: 'websocket.violation', error };
  ctx.emitError(error);
  if (ctx.canWrite(violation)) ctx.write(violation);
}
