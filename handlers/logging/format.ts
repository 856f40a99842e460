import { isBytes } from '../../buffer/bytes.js';
import { hexDump } from '../../buffer/hex-dump.js';
import { readStrictUtf8, utf8Boundary } from '../../buffer/text.js';
import type { HeaderList } from '../../codecs/header-list.js';
import type {
  HttpRequest,
  HttpRequestPart,
  HttpResponse,
  HttpResponsePart,
} from '../../codecs/http/messages.js';
import type { StompFrame, StompPart } from '../../codecs/stomp/messages.js';
import { kindOf } from '../../pipeline/handler.js';
import { count, escapeText, quoteBytes, quoteText } from '../../support/escape.js';

/** How messages are shown. Whatever it says, no control character of a message reaches the output. */
export interface Style {
  /** Of a body or string, and roughly of a whole nested value. */
  readonly maxBytes: number;
  readonly hidesSecrets: boolean;
  paint(role: 'title' | 'name' | 'note' | 'error', text: string): string;
}

export const HIDDEN = '[hidden]';
const SECRET_HEADER = /^(?:(?:proxy-)?authorization|(?:set-)?cookie|passcode)$/i;

/** The first bytes as text, if they are UTF-8 with no controls but tabs and line ends. */
function asText(bytes: Uint8Array, maxBytes: number): { text: string; length: number } | undefined {
  const length = bytes.length > maxBytes ? utf8Boundary(bytes, 0, maxBytes) : bytes.length;
  const text = readStrictUtf8(bytes.subarray(0, length));
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? undefined : { text, length };
}

function omitted(bytes: number): string {
  return `... ${count(bytes, 'more byte')}`;
}

export function dumpLines(bytes: Uint8Array, style: Style): string[] {
  return bytes.length === 0 ? [] : hexDump(bytes, { maxBytes: style.maxBytes }).split('\n');
}

/** Text line by line, or else a hex dump. It is indented, so that no body can pass for a message of its own. */
export function bodyLines(bytes: Uint8Array, style: Style): string[] {
  const shown = bytes.length === 0 ? undefined : asText(bytes, style.maxBytes);
  const lines = shown
    ? shown.text
        .replace(/\r?\n$/, '')
        .split(/\r?\n/)
        .map(escapeText)
    : dumpLines(bytes, style);
  if (shown && shown.length < bytes.length) lines.push(omitted(bytes.length - shown.length));
  return lines.map((line) => `  ${line}`);
}

/** Text or bytes on one line, in quotes. */
export function inlineString(value: Uint8Array | string, style: Style): string {
  if (typeof value === 'string')
    return quoteText(value.slice(0, style.maxBytes)) + (value.length > style.maxBytes ? '...' : '');
  const shown = asText(value, style.maxBytes);
  const length = shown?.length ?? Math.min(value.length, style.maxBytes);
  const quoted = shown ? quoteText(shown.text) : quoteBytes(value.subarray(0, length));
  return length < value.length ? `${quoted} ${omitted(value.length - length)}` : quoted;
}

function headerLines(headers: HeaderList, style: Style): string[] {
  return [...headers].map(([name, value]) => {
    const shown = style.hidesSecrets && SECRET_HEADER.test(name) ? HIDDEN : escapeText(value);
    return `${style.paint('name', `${escapeText(name)}:`)} ${shown}`;
  });
}

type Framed = HttpRequest | HttpResponse | HttpRequestPart | HttpResponsePart | StompFrame | StompPart;

function startLine(message: Extract<Framed, { headers: unknown }>): string {
  if ('command' in message) return message.command;
  if ('method' in message) return `${message.method} ${message.target} HTTP/${message.version}`;
  return `HTTP/${message.version} ${message.status} ${message.reason}`;
}

/** The lines of an HTTP or STOMP message or part, or undefined for anything else. */
export function framedLines(given: unknown, style: Style): string[] | undefined {
  if (!/^(?:http|stomp)\.|^redis\.content$/.test(String(kindOf(given)))) return undefined;
  const message = given as Framed;
  const lines: string[] = [];
  if ('headers' in message)
    lines.push(style.paint('title', escapeText(startLine(message))), ...headerLines(message.headers, style));
  else
    lines.push(
      escapeText(message.kind) + ('data' in message ? `, ${count(message.data.length, 'byte')}` : ''),
    );
  const body = 'data' in message ? message.data : 'body' in message ? message.body : undefined;
  const shownBody = isBytes(body) ? bodyLines(body, style) : [];
  const hasTrailers = 'trailers' in message && Symbol.iterator in Object(message.trailers);
  return lines.concat(shownBody, hasTrailers ? headerLines(message.trailers, style) : []);
}
