import { COLON, LF, NUL } from '../../buffer/ascii.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { kindOf } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { show } from '../../support/options.js';
import { DeferredText, lengthOf, type Payload } from '../deferred-text.js';
import { type Built, type Wire, wire } from '../wire.js';
import { connectedVersion, followOffer, parseContentLength } from './fields.js';
import { COMMANDS, escapeHeader, type StompSession, type StompVersion, usesEscapes } from './grammar.js';
import type { StompHeaders } from './headers.js';
import type { StompContent, StompFrame, StompHead, StompHeartBeat, StompPart } from './messages.js';

export type StompOutput = StompFrame | StompPart | Omit<StompContent, 'text'> | StompHeartBeat;

const SPECIAL = /[\0\r\n:\\]/;

export function isStompOutput(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'stomp.frame' || /^stomp\.(?:head|content|end|heart-beat)$/.test(String(kind));
}

function lengthMismatch(declared: number, found: string): CodecError {
  return malformed(
    'stomp.length-mismatch',
    `Expected ${count(declared, 'byte')} of body, as declared, found ${found}`,
  );
}

function hasNul(payload: Payload): boolean {
  return typeof payload === 'string' ? payload.includes('\0') : indexOfByte(payload, NUL, 0) >= 0;
}

function writeHeaders(out: Wire, command: string, headers: StompHeaders, version: StompVersion): void {
  const canEscape = usesEscapes(version, command);
  const spell = (text: string, name: string, unescapable: RegExp): string => {
    const [found] = (canEscape ? /\0/ : unescapable).exec(text) ?? [];
    if (found === undefined) return canEscape ? escapeHeader(text, version) : text;
    // Only the one character is quoted: the value may be a passcode.
    const message = `A ${command} frame of STOMP ${version} cannot carry the ${quote(found)} in the header ${quote(name)}`;
    throw malformed('stomp.bad-header', message);
  };
  for (const { 0: name, 1: value } of headers.pairs) {
    if (name === '') throw malformed('stomp.bad-header', "Expected a header's name, found an empty string");
    out.utf8(SPECIAL.test(name) ? spell(name, name, /[\0\r\n:]/) : name).byte(COLON);
    out.utf8(SPECIAL.test(value) ? spell(value, name, /[\0\r\n]/) : value).byte(LF);
  }
}

/** Turns frames and their parts into bytes. If it throws, nothing has changed. */
export class StompWriter {
  readonly #session: StompSession;
  /** The frame that is being written in parts. */
  #open: { declared: number | undefined; written: number } | undefined;

  constructor(session: StompSession) {
    this.#session = session;
  }

  encode(message: StompOutput): Built {
    const open = this.#open;
    // Inside a frame a line end would be data, and the frame's own bytes do a heart-beat's job.
    if (message.kind === 'stomp.heart-beat') return open ? [] : wire().byte(LF).end();
    const isStart = message.kind === 'stomp.frame' || message.kind === 'stomp.head';
    if (isStart && !open) return this.#start(message);
    if (isStart || !open) {
      throw malformed(
        'stomp.part-out-of-order',
        `Expected ${open ? 'content or an end' : 'a head'}, found ${show(message.kind)}`,
      );
    }
    const written = open.written + (message.kind === 'stomp.content' ? message.data.length : 0);
    if (
      open.declared !== undefined &&
      (message.kind === 'stomp.end' ? written < open.declared : written > open.declared)
    ) {
      throw lengthMismatch(open.declared, String(written));
    }
    if (message.kind !== 'stomp.content') {
      this.#open = undefined;
      return wire().byte(NUL).end();
    }
    if (open.declared === undefined && hasNul(message.data)) {
      throw malformed('stomp.nul-in-body', 'A body that holds a NUL needs a content-length in its head');
    }
    open.written = written;
    return message.data.length > 0 ? message.data : [];
  }

  #start(message: StompFrame | StompHead): Built {
    const { command, headers } = message;
    if (!COMMANDS.includes(command))
      throw malformed('stomp.bad-command', `Expected a STOMP command, found ${show(command)}`);
    const nextVersion = command === 'CONNECTED' ? connectedVersion(headers) : this.#session.version;
    const isWhole = message.kind === 'stomp.frame';
    const body = isWhole ? DeferredText.payloadOf(message, 'body') : '';
    const length = isWhole ? lengthOf(body) : message.bodyLength;
    let declared = parseContentLength(headers.get('content-length'), this.#session.version);
    if (declared !== undefined && length !== undefined && length !== declared)
      throw lengthMismatch(declared, String(length));
    const out = wire().latin1(command).byte(LF);
    writeHeaders(out, command, headers, this.#session.version);
    if (declared === undefined && (isWhole ? hasNul(body) : length !== undefined)) {
      declared = parseContentLength(String(length), '1.2');
      out.latin1(`content-length:${declared}\n`);
    }
    out.byte(LF);
    this.#session.version = nextVersion;
    if (this.#session.isUndecided) followOffer(this.#session, command, headers);
    this.#session.isBroker ||= command === 'CONNECTED';
    if (isWhole) out.payload(body).byte(NUL);
    else this.#open = { declared, written: 0 };
    return out.end();
  }
}
