import { type CodecError, isCodecError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { type HttpRequestHead, type HttpResponse, httpRequest, httpResponse } from './messages.js';

/** An empty response after which the connection closes. */
export function closingResponse(status: number): HttpResponse {
  return httpResponse({ status, headers: { Connection: 'close' } });
}

/** A refused body may come or not, so the connection cannot be used again. */
export function refusalOf(head: HttpRequestHead, response: HttpResponse): HttpResponse {
  if (head.bodyLength === 0) return response;
  return httpResponse({ ...response, headers: response.headers.with('Connection', 'close') });
}

/**
 * Reports a body that is too long or corrupt. In a conversation it also answers a request, and closes.
 * With no encoder the input is a capture, in which the next message can still be read.
 */
export function refuseBody(error: CodecError, isRequest: boolean, ctx: Context, canSkip = true): void {
  const status = isRequest ? (error.kind === 'too-long' ? 413 : 400) : 502;
  const isConversation = ctx.canWrite(isRequest ? httpResponse() : httpRequest());
  try {
    if (isConversation && isRequest) ctx.write(closingResponse(status));
  } catch (refused) {
    // The application has begun a response of its own, and the close has to say the rest.
    if (!isCodecError(refused)) throw refused;
  }
  ctx.emitError(Object.assign(error, { status, recoverable: canSkip && !isConversation }));
  if (isConversation) ctx.close();
}

/** Sees a request's head, and returns the response that refuses it, or undefined. */
export type HeadCheck = (
  head: HttpRequestHead,
  ctx: Context,
) => HttpResponse | undefined | PromiseLike<HttpResponse | undefined>;
