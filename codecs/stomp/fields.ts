import { malformed, overflow } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { type StompVersion, VERSION } from './grammar.js';
import type { StompHeaders } from './headers.js';

export function parseContentLength(text: string | undefined, offset?: number): number | undefined {
  if (text === undefined) return undefined;
  if (!/^\d+$/.test(text)) {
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
