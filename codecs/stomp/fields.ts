import { malformed, overflow } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { type StompSession, type StompVersion, VERSION } from './grammar.js';
import type { StompHeaders } from './headers.js';

export function parseContentLength(
  text: string | undefined,
  version: StompVersion,
  offset?: number,
): number | undefined {
  if (text === undefined) return undefined;
  // 1.0's own examples put a space after the colon.
  if (!(version === '1.0' ? /^[ \t]*\d+[ \t]*$/ : /^\d+$/).test(text)) {
    throw malformed(
      'stomp.bad-content-length',
      `Expected decimal digits in content-length, found ${quote(text)}`,
      { offset },
    );
  }
  if (Number(text) <= Number.MAX_SAFE_INTEGER) return Number(text);
  throw overflow('stomp.content-length-overflow', `content-length ${quote(text)}`, { offset });
}

/** The version that a CONNECTED frame settles on. A server that names none speaks 1.0. */
export function connectedVersion(headers: StompHeaders, offset?: number): StompVersion {
  const version = headers.get('version') ?? '1.0';
  if (VERSION.accepts(version)) return version as StompVersion;
  throw malformed(
    'stomp.bad-version',
    `Expected version 1.0, 1.1 or 1.2 in CONNECTED, found ${quote(version)}`,
    { offset },
  );
}

/** Takes the highest version that a CONNECT offers, which is the one that a broker will choose if it can. */
export function followOffer(session: StompSession, command: string, headers: StompHeaders): void {
  if (command === 'CONNECTED') session.isUndecided = false;
  if (command !== 'CONNECT' && command !== 'STOMP') return;
  const offered =
    headers
      .get('accept-version')
      ?.split(',')
      .map((version) => version.trim()) ?? (command === 'CONNECT' ? ['1.0'] : []);
  session.version =
    (['1.2', '1.1', '1.0'] as const).find((version) => offered.includes(version)) ?? session.version;
}
