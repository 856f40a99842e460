import { latin1Bytes } from '../../buffer/text.js';
import { malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { show } from '../../support/options.js';
import type { HeaderPair } from '../header-list.js';
import type { Wire } from '../wire.js';
import { checkHost } from './fields.js';
import { TOKEN } from './grammar.js';
import type { HttpHeaders } from './headers.js';
import type { HttpRequest, HttpRequestHead } from './messages.js';
import { checkTargetForm } from './request-decoder.js';
import { reasonFor } from './status.js';

const VERSION = /^1\.\d$/;
const TARGET = /^[!-~\x80-\xff]+$/;
const NOT_TEXT = /[^\t -~\x80-\xff]/;
// The response decoder takes other control bytes, and what it delivers can be written again.
const NOT_RESPONSE_VALUE = /[\0\r\n\u0100-\uffff]/;

function check(isValid: boolean, code: string, expected: string, found: unknown): void {
  if (!isValid) throw malformed(code, `Expected ${expected}, found ${show(found)}`);
}

function checkVersion(version: string): void {
  check(
    version === '1.1' || VERSION.test(version),
    'http.unsupported-version',
    "a version such as '1.1'",
    version,
  );
}

export function requestLine(
  { method, target, version, headers }: HttpRequest | HttpRequestHead,
  requireHost: boolean,
): string {
  check(
    typeof method === 'string' && TOKEN.test(method),
    'http.bad-request-line',
    'a token as the method',
    method,
  );
  const expected = 'a target without spaces, control characters or characters past U+00FF';
  check(typeof target === 'string' && TARGET.test(target), 'http.bad-target', expected, target);
  checkTargetForm(method, target);
  checkVersion(version);
  checkHost(headers, requireHost && version !== '1.0');
  return `${method} ${target} HTTP/${version}\r\n`;
}

/** Lines that are written again and again are kept as bytes, which are quicker to copy. */
export type Line = string | Uint8Array;

const OK_LINE = latin1Bytes('HTTP/1.1 200 OK\r\n');

export function statusLine(version: string, status: number, reason: string): Line {
  if (status === 200 && reason === 'OK' && version === '1.1') return OK_LINE;
  checkVersion(version);
  const isStatus = Number.isInteger(status) && status >= 100 && status <= 999;
  check(isStatus, 'http.bad-status-line', 'a status from 100 to 999', status);
  const isText = reason === reasonFor(status) || (typeof reason === 'string' && !NOT_TEXT.test(reason));
  check(
    isText,
    'http.bad-status-line',
    'a reason without control characters or characters past U+00FF',
    reason,
  );
  return `HTTP/${version} ${status} ${reason}\r\n`;
}

/** The fields as lines, none of which can be read as anything but its own field. */
export function fieldLines(fields: HttpHeaders, isRequest: boolean): string {
  const received = fields.receivedLines;
  // They may be a response's, which can hold control bytes that a request cannot.
  if (received !== undefined && !(isRequest && /[^\t\r\n -~\x80-\xff]/.test(received))) return received;
  const forbidden = isRequest ? NOT_TEXT : NOT_RESPONSE_VALUE;
  let lines = '';
  for (const [name, value] of fields.pairs) {
    check(TOKEN.test(name), 'http.bad-header-name', "a token as a header's name", name);
    if (forbidden.test(value)) {
      // Only the one character is quoted: the value may be a credential.
      const found = quote(forbidden.exec(value)?.[0] ?? '');
      const message = `Expected Latin-1 text without control characters in the header ${quote(name)}, found ${found}`;
      throw malformed('http.bad-header-value', message);
    }
    lines += `${name}: ${value}\r\n`;
  }
  return lines;
}

/** The last fields that were written, and their bytes once they have come twice. Programs repeat theirs. */
let latest: { pairs: readonly HeaderPair[]; isRequest: boolean; bytes: Uint8Array | undefined } | undefined;

function isLatest(pairs: readonly HeaderPair[], isRequest: boolean): boolean {
  if (latest?.pairs.length !== pairs.length || latest.isRequest !== isRequest) return false;
  for (let at = 0; at < pairs.length; at++) {
    if (pairs[at][1] !== latest.pairs[at][1] || pairs[at][0] !== latest.pairs[at][0]) return false;
  }
  return true;
}

export function writeLine(out: Wire, line: Line): Wire {
  return typeof line === 'string' ? out.latin1(line) : out.copy(line);
}

export function writeFields(out: Wire, fields: HttpHeaders, isRequest: boolean): void {
  const pairs = fields.receivedLines === undefined ? fields.pairs : undefined;
  if (pairs && latest && isLatest(pairs, isRequest)) {
    latest.bytes ??= latin1Bytes(fieldLines(fields, isRequest));
    out.copy(latest.bytes);
    return;
  }
  out.latin1(fieldLines(fields, isRequest));
  if (pairs) latest = { pairs, isRequest, bytes: undefined };
}
