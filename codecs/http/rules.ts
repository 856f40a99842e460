import { isBytes } from '../../buffer/bytes.js';
import { type Kinded, kindOf } from '../../pipeline/handler.js';
import type { MessageDescription, ProtocolRules } from '../../pipeline/protocol-rules.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { describeContent } from '../content.js';
import { isSecretHeader } from '../header-list.js';
import { type HttpContent, type HttpRequest, type HttpResponse, httpResponse } from './messages.js';
import { isInterim } from './status.js';

/** Whole, or with a stream for its body. */
function isRequest(kind: unknown): boolean {
  return kind === 'http.request' || kind === 'http.request-stream';
}

function describe(given: unknown): MessageDescription | undefined {
  const kind = String(kindOf(given));
  if (!kind.startsWith('http.')) return undefined;
  if (kind === 'http.content') return describeContent(given as HttpContent);
  const { method, target, version, status, reason, headers, body, trailers } = given as Omit<
    HttpRequest,
    'kind'
  > &
    HttpResponse;
  const line =
    method === undefined ? `HTTP/${version} ${status} ${reason}` : `${method} ${target} HTTP/${version}`;
  return {
    title: headers ? line : kind,
    headers,
    body: isBytes(body) ? body : undefined,
    trailers: Symbol.iterator in Object(trailers) ? trailers : undefined,
  };
}

export const HTTP_RULES: ProtocolRules = introduce({
  name: 'http',
  partOf(message) {
    const kind = (message as Kinded)?.kind;
    if (kind === 'http.request-head' || kind === 'http.response-head') return 'head';
    return kind === 'http.content' ? 'content' : kind === 'http.end' ? 'end' : undefined;
  },
  roleOf(message) {
    const status = (message as Partial<HttpResponse> | null | undefined)?.status;
    return status !== undefined && isInterim(status) && kindOf(message)?.startsWith('http.')
      ? 'interim'
      : 'reply';
  },
  expectsReply: (request) =>
    isRequest(kindOf(request)) || kindOf(request) === 'http.request-head' || undefined,
  failureReply: (_error, request) => (isRequest(kindOf(request)) ? httpResponse({ status: 500 }) : undefined),
  isSecret: isSecretHeader,
  describe,
});
