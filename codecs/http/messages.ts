import type { Bytes } from '../../buffer/bytes.js';
import { readUtf8, toBytes } from '../../buffer/text.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { checkNames } from '../../support/options.js';
import { Content, type ContentPart } from '../content.js';
import { DeferredText, type Payload, toPayload } from '../deferred-text.js';
import type { HeadersInput } from '../header-list.js';
import { type HttpHeaders, NO_HEADERS, toHeaders } from './headers.js';
import { HTTP_RULES } from './rules.js';
import { reasonFor } from './status.js';

interface RequestFields {
  readonly method: string;
  /** As it was sent: nothing is unescaped or normalised. */
  readonly target: string;
  /** `'1.1'`, `'1.0'`, or a later `1.x`. */
  readonly version: string;
  readonly headers: HttpHeaders;
}

interface ResponseFields {
  readonly version: string;
  readonly status: number;
  readonly reason: string;
  readonly headers: HttpHeaders;
}

interface HeadFields {
  /** The bytes of body that follow, or undefined if only its end will tell. For a reply to HEAD it is 0. */
  readonly bodyLength: number | undefined;
}

interface WholeFields {
  readonly body: Bytes;
  readonly trailers: HttpHeaders;
  /** The body as UTF-8. */
  text(): string;
}

/** The first part of a request. Content parts and one end follow it. */
export interface HttpRequestHead extends RequestFields, HeadFields {
  readonly kind: 'http.request-head';
}

/** The first part of a response. Content parts and one end follow it. */
export interface HttpResponseHead extends ResponseFields, HeadFields {
  readonly kind: 'http.response-head';
}

/** Some of a body. */
export type HttpContent = ContentPart<'http.content'>;

/** The last part of every message, with a body or without. */
export interface HttpEnd {
  readonly kind: 'http.end';
  readonly trailers: HttpHeaders;
}

/** A whole request. */
export interface HttpRequest extends RequestFields, WholeFields {
  readonly kind: 'http.request';
}

/** A whole response. */
export interface HttpResponse extends ResponseFields, WholeFields {
  readonly kind: 'http.response';
}

/** What a request decoder emits. */
export type HttpRequestPart = HttpRequestHead | HttpContent | HttpEnd;
/** What a response decoder emits. */
export type HttpResponsePart = HttpResponseHead | HttpContent | HttpEnd;

export type HttpHead = HttpRequestHead | HttpResponseHead;

export class WholeRequest extends DeferredText implements HttpRequest {
  readonly kind = 'http.request';
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly headers: HttpHeaders;
  declare readonly body: Bytes;
  declare readonly trailers: HttpHeaders;

  constructor(head: RequestFields, body: Payload, trailers: HttpHeaders) {
    super();
    this.method = head.method;
    this.target = head.target;
    this.version = head.version;
    this.headers = head.headers;
    if (typeof body === 'string') this.defer('body', body);
    else this.body = body as Bytes;
    this.trailers = trailers;
  }

  text(): string {
    return readUtf8(this.body);
  }
}

export class WholeResponse extends DeferredText implements HttpResponse {
  readonly kind = 'http.response';
  readonly version: string;
  readonly status: number;
  readonly reason: string;
  readonly headers: HttpHeaders;
  declare readonly body: Bytes;
  declare readonly trailers: HttpHeaders;

  constructor(head: ResponseFields, body: Payload, trailers: HttpHeaders) {
    super();
    this.version = head.version;
    this.status = head.status;
    this.reason = head.reason;
    this.headers = head.headers;
    if (typeof body === 'string') this.defer('body', body);
    else this.body = body as Bytes;
    this.trailers = trailers;
  }

  text(): string {
    return readUtf8(this.body);
  }
}

export const PLAIN_END: HttpEnd = Object.freeze({ kind: 'http.end', trailers: NO_HEADERS });

/** The fields of decoded replies to HEAD and CONNECT, which can be written again with no body. */
export const fieldsOfBodilessReplies: WeakSet<HttpHeaders> = new WeakSet();

interface RequestInit {
  /** Default `'GET'`. */
  method?: string | undefined;
  /** Default `'/'`. */
  target?: string | undefined;
  /** Default `'1.1'`. */
  version?: string | undefined;
  headers?: HeadersInput | undefined;
}

interface ResponseInit {
  /** Default 200. */
  status?: number | undefined;
  /** Default: the usual phrase for the status. */
  reason?: string | undefined;
  /** Default `'1.1'`. */
  version?: string | undefined;
  headers?: HeadersInput | undefined;
}

interface HeadInit {
  /** Leave it out to go by Content-Length or, without that, to send chunks. */
  bodyLength?: number | undefined;
}

interface WholeInit {
  /** Text is sent as UTF-8. Bytes are not copied. */
  body?: string | Uint8Array | undefined;
  /** A message that has trailers is sent in chunks. */
  trailers?: HeadersInput | undefined;
}

// `kind` and `bodyLength` are let through so that a decoded message or head can be spread in.
const REQUEST_HEAD_NAMES = { method: 1, target: 1, version: 1, headers: 1, bodyLength: 1, kind: 1 };
const RESPONSE_HEAD_NAMES = { status: 1, reason: 1, version: 1, headers: 1, bodyLength: 1, kind: 1 };
const REQUEST_NAMES = {
  method: 1,
  target: 1,
  version: 1,
  headers: 1,
  body: 1,
  trailers: 1,
  bodyLength: 1,
  kind: 1,
};
const RESPONSE_NAMES = {
  status: 1,
  reason: 1,
  version: 1,
  headers: 1,
  body: 1,
  trailers: 1,
  bodyLength: 1,
  kind: 1,
};

function requestFields({
  method = 'GET',
  target = '/',
  version = '1.1',
  headers,
}: RequestInit): RequestFields {
  introduce(HTTP_RULES);
  return { method, target, version, headers: toHeaders(headers) };
}

function responseFields({ status = 200, reason, version = '1.1', headers }: ResponseInit): ResponseFields {
  introduce(HTTP_RULES);
  return { version, status, reason: reason ?? reasonFor(status), headers: toHeaders(headers) };
}

/**
 * Makes a whole request. An encoder checks it and sets its framing.
 *
 * @example
 * httpRequest({ method: 'POST', target: '/orders', headers: { host: 'shop.example' }, body: '{}' });
 */
export function httpRequest(init: RequestInit & WholeInit = {}): HttpRequest {
  checkNames('httpRequest', REQUEST_NAMES, init);
  const body = toPayload(init.body ?? '', 'A body');
  const trailers = toHeaders(init.trailers);
  const fields = requestFields(init);
  const { method, headers } = fields;
  // Servers answer 411 to these without a length (RFC 9110, 8.6). The encoder cannot add it, since it
  // writes a decoded request as it came.
  const expectsBody = method === 'POST' || method === 'PUT' || method === 'PATCH';
  const isFramed = headers.has('content-length') || headers.has('transfer-encoding') || trailers.size > 0;
  if (!expectsBody || body.length > 0 || isFramed) return new WholeRequest(fields, body, trailers);
  return new WholeRequest({ ...fields, headers: headers.append('Content-Length', 0) }, body, trailers);
}

/**
 * Makes a whole response. An encoder checks it and sets its framing.
 *
 * @example
 * httpResponse({ status: 404, headers: { 'content-type': 'text/plain' }, body: 'No such order' });
 */
export function httpResponse(init: ResponseInit & WholeInit = {}): HttpResponse {
  checkNames('httpResponse', RESPONSE_NAMES, init);
  return new WholeResponse(
    responseFields(init),
    toPayload(init.body ?? '', 'A body'),
    toHeaders(init.trailers),
  );
}

/** Makes the head of a streamed request. Follow it with `httpContent` parts and one `httpEnd`. */
export function httpRequestHead(init: RequestInit & HeadInit = {}): HttpRequestHead {
  checkNames('httpRequestHead', REQUEST_HEAD_NAMES, init);
  return { kind: 'http.request-head', ...requestFields(init), bodyLength: init.bodyLength };
}

/** Makes the head of a streamed response. Follow it with `httpContent` parts and one `httpEnd`. */
export function httpResponseHead(init: ResponseInit & HeadInit = {}): HttpResponseHead {
  checkNames('httpResponseHead', RESPONSE_HEAD_NAMES, init);
  return { kind: 'http.response-head', ...responseFields(init), bodyLength: init.bodyLength };
}

/** Makes a part of a streamed body. */
export function httpContent(data: string | Uint8Array): HttpContent {
  return new Content('http.content', toBytes(data, 'Content'));
}

/** Makes the end of a streamed message. */
export function httpEnd(trailers?: HeadersInput): HttpEnd {
  return trailers === undefined ? PLAIN_END : { kind: 'http.end', trailers: toHeaders(trailers) };
}
