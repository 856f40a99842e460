import { SPACE } from '../../buffer/ascii.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { kindOf } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { show } from '../../support/options.js';
import { DeferredText, lengthOf } from '../deferred-text.js';
import { type Built, type Wire, wire } from '../wire.js';
import { countLine } from '../wire-numbers.js';
import { CHUNKED, declaredFraming, type Framing, UNDECLARED, UNTIL_CLOSE } from './fields.js';
import { listMembers } from './grammar.js';
import { fieldLines, type Line, writeFields, writeLine } from './head-text.js';
import type { HttpHeaders } from './headers.js';
import type { HttpContent, HttpEnd, HttpHead, HttpRequest, HttpResponse } from './messages.js';

/** A whole message, or the head of a streamed one. */
export type Opening = HttpRequest | HttpResponse | HttpHead;

/** The framing of a response that has no body, whatever is written for it. */
const DROPPED = -4;
const NOT_STARTED = -5;

/** How a message will be sent: its fields, the framing field to add to them, and its framing. */
export interface Plan {
  readonly headers: HttpHeaders;
  /** A Content-Length, or `CHUNKED`. */
  readonly added: Framing | undefined;
  readonly framing: Framing;
}

export function isWhole(message: Opening): message is HttpRequest | HttpResponse {
  return message.kind === 'http.response' || message.kind === 'http.request';
}

export function isBodyPart(message: unknown): message is HttpContent | HttpEnd {
  const kind = kindOf(message);
  return kind === 'http.content' || kind === 'http.end';
}

export function isRequestOutput(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'http.request' || kind === 'http.request-head' || isBodyPart(message);
}

export function isResponseOutput(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'http.response' || kind === 'http.response-head' || isBodyPart(message);
}

function lengthMismatch(declared: number, found: string): CodecError {
  return malformed(
    'http.length-mismatch',
    `Expected ${count(declared, 'byte')} of body, as declared, found ${found}`,
  );
}

function trailersNeedChunks(): CodecError {
  return malformed(
    'http.trailers-need-chunks',
    'Trailers need a chunked body, but the message declares a length',
  );
}

export function bodyLengthOf(message: Opening): number | undefined {
  return isWhole(message) ? lengthOf(DeferredText.payloadOf(message, 'body')) : message.bodyLength;
}

function knownLength(message: Opening): number | undefined {
  const length = bodyLengthOf(message);
  if (length === undefined || (Number.isSafeInteger(length) && length >= 0)) return length;
  throw malformed('http.bad-content-length', `Expected a whole number as bodyLength, found ${show(length)}`);
}

function withoutChunking(headers: HttpHeaders): HttpHeaders {
  if (listMembers(headers.getAll('transfer-encoding')).every((coding) => coding === 'chunked')) {
    return headers.without('transfer-encoding');
  }
  throw malformed('http.bad-transfer-encoding', 'HTTP/1.0 cannot carry a transfer coding');
}

/** Keeps the framing that a message declares, and chooses one if it declares none. */
export function planBody(message: Opening, canChunk: boolean, isRequest: boolean): Plan {
  const headers = canChunk ? message.headers : withoutChunking(message.headers);
  const declared = declaredFraming(headers, '1.1', isRequest);
  const length = knownLength(message);
  const hasTrailers = canChunk && isWhole(message) && message.trailers.size > 0;
  if (declared >= 0 && length !== undefined && length !== declared)
    throw lengthMismatch(declared, String(length));
  if (declared >= 0 && hasTrailers) throw trailersNeedChunks();
  if (declared !== UNDECLARED) return { headers, added: undefined, framing: declared };
  if (length !== undefined && !hasTrailers) {
    return {
      headers,
      added: isRequest && length === 0 ? undefined : length,
      framing: length,
    };
  }
  if (canChunk) return { headers, added: CHUNKED, framing: CHUNKED };
  if (isRequest) throw malformed('http.length-required', 'An HTTP/1.0 request needs the length of its body');
  return { headers, added: undefined, framing: UNTIL_CLOSE };
}

/** A reply to HEAD states the length of the body that it leaves out. */
export function planNoBody(message: Opening, headers: HttpHeaders, statesLength: boolean): Plan {
  const isFramed = headers.has('content-length') || headers.has('transfer-encoding');
  const length = statesLength && !isFramed ? knownLength(message) : 0;
  return { headers, added: length || undefined, framing: DROPPED };
}

/** Turns one direction's messages and parts into bytes. A method that throws has changed nothing. */
export class HttpWriter {
  readonly #isRequest: boolean;
  #framing: Framing = NOT_STARTED;
  #written = 0;
  #canChunk = true;

  constructor(isRequest: boolean) {
    this.#isRequest = isRequest;
  }

  get isMidMessage(): boolean {
    return this.#framing !== NOT_STARTED;
  }

  /** Whether only the close will end the body that is being written. */
  get runsUntilClose(): boolean {
    return this.#framing === UNTIL_CLOSE;
  }

  /** Encodes a whole message, or a head. `extra` holds further field lines. */
  open(message: Opening, startLine: Line, plan: Plan, canChunk: boolean, extra: Line = ''): Built {
    if (this.isMidMessage) {
      throw malformed('http.part-out-of-order', `Expected content or an end, found a new ${message.kind}`);
    }
    const { framing, added } = plan;
    const out = writeLine(wire(), startLine);
    writeFields(out, plan.headers, this.#isRequest);
    if (added === CHUNKED) out.latin1('Transfer-Encoding: chunked\r\n');
    else if (added !== undefined) countLine(out.latin1('Content-Length:'), SPACE, added);
    writeLine(out, extra).crlf();
    if (!isWhole(message)) {
      this.#framing = framing;
      this.#written = 0;
      this.#canChunk = canChunk;
    } else if (framing === CHUNKED) this.#lastChunk(chunk(out, message.body), message.trailers);
    else if (framing !== DROPPED) out.payload(DeferredText.payloadOf(message, 'body'));
    return out.end();
  }

  part(part: HttpContent | HttpEnd): Built {
    if (!this.isMidMessage) throw malformed('http.part-out-of-order', `Expected a head before ${part.kind}`);
    return part.kind === 'http.content' ? this.#content(part.data) : this.#end(part.trailers);
  }

  #content(data: Uint8Array): Built {
    const framing = this.#framing;
    if (data.length === 0 || framing === DROPPED) return [];
    if (framing === CHUNKED) return chunk(wire(), data).end();
    const written = this.#written + data.length;
    if (framing >= 0 && written > framing) throw lengthMismatch(framing, `at least ${written}`);
    this.#written = written;
    return data;
  }

  #end(trailers: HttpHeaders): Built {
    const framing = this.#framing;
    if (framing > this.#written) throw lengthMismatch(framing, String(this.#written));
    if (framing >= 0 && this.#canChunk && trailers.size > 0) throw trailersNeedChunks();
    const encoded = framing === CHUNKED ? this.#lastChunk(wire(), trailers).end() : [];
    this.#framing = NOT_STARTED;
    return encoded;
  }

  #lastChunk(out: Wire, trailers: HttpHeaders): Wire {
    return out.latin1(`0\r\n${fieldLines(trailers, this.#isRequest)}\r\n`);
  }
}

/** An empty chunk would end the body, so none is written. */
function chunk(out: Wire, data: Uint8Array): Wire {
  return data.length === 0 ? out : out.latin1(data.length.toString(16)).crlf().bytes(data).crlf();
}
