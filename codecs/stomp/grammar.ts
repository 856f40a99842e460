import type { Option } from '../../support/options.js';
import { oneOf } from '../../support/options.js';

/** A version of STOMP. They differ in line ends and in how headers are escaped. */
export type StompVersion = '1.0' | '1.1' | '1.2';

/** What the two directions of a connection share. */
export interface StompSession {
  version: StompVersion;
  /** True in a codec that was given no version, until CONNECTED. Meanwhile it follows CONNECT's offer. */
  isUndecided?: boolean;
  /** Set by writing CONNECTED. From then on the peer cannot change the version by sending one. */
  isBroker?: boolean;
}

/** The commands that the specifications have, most frequent first. */
export const COMMANDS = [
  'MESSAGE',
  'SEND',
  'ACK',
  'RECEIPT',
  'NACK',
  'SUBSCRIBE',
  'UNSUBSCRIBE',
  'BEGIN',
  'COMMIT',
  'ABORT',
  'CONNECT',
  'STOMP',
  'CONNECTED',
  'DISCONNECT',
  'ERROR',
] as const;

/** The first line of a frame. */
export type StompCommand = (typeof COMMANDS)[number];

export const VERSION: Option<StompVersion> = oneOf('1.2', '1.1', '1.0');

/** The frames that agree on a version cannot use its escapes. */
export function usesEscapes(version: StompVersion, command: string): boolean {
  return version !== '1.0' && command !== 'CONNECT' && command !== 'CONNECTED' && command !== 'STOMP';
}

const UNESCAPED: Readonly<Record<string, string>> = { '\\n': '\n', '\\r': '\r', '\\c': ':', '\\\\': '\\' };
const ESCAPED: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', ':': '\\c', '\\': '\\\\' };

/** Only these have a body. */
export function hasBody(command: string): boolean {
  return command === 'MESSAGE' || command === 'SEND' || command === 'ERROR';
}

/** Undefined if the text has an escape that STOMP does not, unless those are to be kept. */
export function unescapeHeader(text: string, keepsUnknown: boolean): string | undefined {
  let isValid = true;
  const plain = text.replace(/\\.?/gs, (sequence) => {
    isValid &&= keepsUnknown || sequence in UNESCAPED;
    return UNESCAPED[sequence] ?? sequence;
  });
  return isValid ? plain : undefined;
}

/** 1.1 has no escape for CR, and lets it stand in a header as it is. */
export function escapeHeader(text: string, version: StompVersion): string {
  return text.replace(version === '1.2' ? /[\r\n:\\]/g : /[\n:\\]/g, (character) => ESCAPED[character]);
}
