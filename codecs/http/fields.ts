import { type CodecError, malformed, overflow } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { listMembers, trimBlanks } from './grammar.js';
import { type HttpHeaders, nameBit } from './headers.js';

/** A body's length in bytes, or one of the three values below. */
export type Framing = number;
export const UNDECLARED = -1;
export const CHUNKED = -2;
export const UNTIL_CLOSE = -3;

const bitOf = (name: string): number => nameBit(name.length, name.charCodeAt(0));
const FRAMING_BITS = bitOf('content-length') | bitOf('transfer-encoding');
const EXPECT_BIT = bitOf('expect');

/** They describe a body's bytes, so they go when its coding changes. */
export const DIGEST_FIELDS: readonly string[] = ['content-md5', 'digest', 'content-digest', 'repr-digest'];

const BAD_REQUEST = { status: 400 };
// Host = uri-host [ ":" port ] (RFC 9110, 7.2), and bytes over 0x7F as in any value.
const HOST = /^(?:[\w.~%!$&'()*+,;=\x80-\xff-]*|\[[\w.~%!$&'()*+,;=:-]+\])(?::\d*)?$/;
// transfer-coding = token *( OWS ";" OWS token BWS "=" BWS ( token / quoted-string ) ) (RFC 9110, 10.1.4)
const CODING =
  /[ \t,]*([\w!#$%&'*+.^`|~-]+)((?:[ \t]*;[ \t]*[\w!#$%&'*+.^`|~-]+[ \t]*=[ \t]*(?:[\w!#$%&'*+.^`|~-]+|"(?:[^"\\]|\\.)*"))*)[ \t]*(?:,[ \t,]*|$)/gy;

export function checkHost(headers: HttpHeaders, isRequired: boolean): void {
  const host = headers.get('host');
  if (host === undefined) {
    if (!isRequired) return;
    const message =
      'An HTTP/1.1 request needs a Host header, and this has none; set requireHost: false to allow that';
    throw malformed('http.missing-host', message, { status: 400, option: 'requireHost' });
  }
  if (headers.mayRepeat('host') && headers.getAll('host').length > 1) {
    throw malformed('http.repeated-host', 'Expected one Host header, found several', BAD_REQUEST);
  }
  if (!HOST.test(host)) {
    throw malformed(
      'http.bad-host',
      `Expected a host and an optional port in Host, found ${quote(host)}`,
      BAD_REQUEST,
    );
  }
}

// Content-Length = 1*DIGIT (RFC 9110, 8.6)
function parseLength(digits: string): number {
  let length = digits === '' ? Number.NaN : 0;
  for (let at = 0; at < digits.length; at++) {
    const digit = digits.charCodeAt(at) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (length <= Number.MAX_SAFE_INTEGER) return length;
  if (Number.isNaN(length)) {
    const message = `Expected decimal digits in Content-Length, found ${quote(digits)}`;
    throw malformed('http.bad-content-length', message, BAD_REQUEST);
  }
  throw overflow('http.content-length-overflow', `Content-Length ${quote(digits)}`, { status: 413 });
}

// A list of equal lengths, on one line or several, is one length (RFC 9112, 6.3 rule 5).
function agreedLength(values: readonly string[]): number {
  const lengths = values
    .flatMap((value) => value.split(','))
    .map((digits) => parseLength(trimBlanks(digits)));
  const other = lengths.find((length) => length !== lengths[0]);
  if (other === undefined) return lengths[0];
  const message = `Expected one Content-Length, found ${lengths[0]} and ${other}`;
  throw malformed('http.conflicting-content-length', message, BAD_REQUEST);
}

function codedFraming(values: readonly string[], isRequest: boolean): Framing {
  if (values.length === 1 && values[0] === 'chunked') return CHUNKED;
  const list = values.join(',').toLowerCase();
  const members = [...list.matchAll(CODING)];
  const codings = members.map(([, name]) => name);
  const refuse = (expected: string): CodecError => {
    const message = `Expected ${expected} in Transfer-Encoding, found ${quote(values.join(', '))}`;
    return malformed('http.bad-transfer-encoding', message, BAD_REQUEST);
  };
  if (members.length === 0 || members.map(([text]) => text).join('') !== list)
    throw refuse('a list of codings');
  if (members.some(([, name, parameters]) => name === 'chunked' && parameters !== ''))
    throw refuse('chunked with no parameters');
  if (codings.indexOf('chunked') !== codings.lastIndexOf('chunked')) throw refuse('chunked at most once');
  if (codings.at(-1) === 'chunked') return CHUNKED;
  if (isRequest) throw refuse('chunked as the last coding');
  return UNTIL_CLOSE;
}

/** What the fields of a message that may have a body say about its end (RFC 9112, 6.3). */
export function declaredFraming(headers: HttpHeaders, version: string, isRequest: boolean): Framing {
  if (!headers.mayHave(FRAMING_BITS)) return UNDECLARED;
  const length = headers.get('content-length');
  if (!headers.has('transfer-encoding')) {
    if (length === undefined) return UNDECLARED;
    const isSingle = !headers.mayRepeat('content-length') && !length.includes(',');
    return isSingle ? parseLength(trimBlanks(length)) : agreedLength(headers.getAll('content-length'));
  }
  if (length !== undefined) {
    const message = 'Expected Content-Length or Transfer-Encoding, found both';
    throw malformed('http.content-length-with-transfer-encoding', message, BAD_REQUEST);
  }
  if (version === '1.0') {
    const message = 'Found Transfer-Encoding in an HTTP/1.0 message, which cannot have it';
    throw malformed('http.bad-transfer-encoding', message, BAD_REQUEST);
  }
  return codedFraming(headers.getAll('transfer-encoding'), isRequest);
}

/** The fields of an odd response, mended to say in one way only how its body ends; undefined if that cannot be done. */
export function mendFraming(headers: HttpHeaders): HttpHeaders | undefined {
  const codings = listMembers(headers.getAll('transfer-encoding'));
  if (codings.length === 0) return undefined;
  const once = codings.filter((coding, index) => coding !== 'chunked' || codings[index + 1] !== coding);
  const kept = headers.without('content-length');
  const mended = once.length === codings.length ? kept : kept.with('Transfer-Encoding', once.join(', '));
  try {
    declaredFraming(mended, '1.1', false);
    return mended;
  } catch {
    return undefined;
  }
}

/** The same bytes in another coding are another representation, for which no strong validator or range holds. */
export function withoutByteFields(headers: HttpHeaders): HttpHeaders {
  const tag = headers.get('etag');
  const kept = headers.without('content-encoding', 'content-length', 'accept-ranges', ...DIGEST_FIELDS);
  return tag?.startsWith('"') ? kept.with('ETag', `W/${tag}`) : kept;
}

export function hasConnectionOption(headers: HttpHeaders, option: string): boolean {
  const first = headers.get('connection');
  if (first === undefined) return false;
  if (first === 'keep-alive' && !headers.mayRepeat('connection')) return option === first;
  return listMembers(headers.getAll('connection')).includes(option);
}

/** Whether the connection may be used again after this message (RFC 9112, 9.3). */
export function keepsAlive(version: string, headers: HttpHeaders): boolean {
  if (hasConnectionOption(headers, 'close')) return false;
  return version !== '1.0' || hasConnectionOption(headers, 'keep-alive');
}

/** What a request expects before it sends its body. HTTP/1.0 has no expectations (RFC 9110, 10.1.1). */
export function expectationOf(version: string, headers: HttpHeaders): 'none' | 'continue' | 'unknown' {
  if (!headers.mayHave(EXPECT_BIT) || version === '1.0') return 'none';
  const expectations = listMembers(headers.getAll('expect'));
  if (expectations.length === 0) return 'none';
  return expectations.every((expectation) => expectation === '100-continue') ? 'continue' : 'unknown';
}
