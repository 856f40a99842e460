import type { HeadersInput } from '../../codecs/header-list.js';
import { type HttpHeaders, toHeaders } from '../../codecs/http/headers.js';
import {
  type HttpRequestHead,
  type HttpResponseHead,
  httpRequestHead,
  httpResponseHead,
} from '../../codecs/http/messages.js';
import { show } from '../../support/options.js';
import { type BodySource, releaseSource, tame } from './outbound-body.js';

interface StreamFields<Body> {
  readonly body: Body;
  /** Resolves when the body has ended, with no trailers if it failed or was cancelled. */
  readonly trailers: Promise<HttpHeaders>;
}

/** A request whose body is a stream. */
export interface HttpRequestStream<Body = ReadableStream<Uint8Array>>
  extends Omit<HttpRequestHead, 'kind'>,
    StreamFields<Body> {
  readonly kind: 'http.request-stream';
}

/** A response whose body is a stream. */
export interface HttpResponseStream<Body = ReadableStream<Uint8Array>>
  extends Omit<HttpResponseHead, 'kind'>,
    StreamFields<Body> {
  readonly kind: 'http.response-stream';
}

interface StreamInit {
  body: BodySource;
  trailers?: HeadersInput | Promise<HeadersInput> | undefined;
}

function streamFields({ body, trailers }: StreamInit): StreamFields<BodySource> {
  if (Object(body) !== body || !('getReader' in body || Symbol.asyncIterator in body)) {
    throw new TypeError(`A streamed body must be a ReadableStream or an async iterable, not ${show(body)}`);
  }
  tame(body);
  const fields = Promise.resolve(trailers).then(toHeaders);
  // A rejection is reported when the trailers are written, which can be much later.
  fields.catch(() => {});
  return { body, trailers: fields };
}

function withStream<Head>(
  makeHead: (init: object) => Head,
  init: StreamInit,
): Head & StreamFields<BodySource> {
  const { body, trailers, ...head } = init;
  const fields = streamFields({ body, trailers });
  try {
    return { ...makeHead(head), ...fields };
  } catch (refused) {
    releaseSource(body);
    throw refused;
  }
}

/** Makes a request whose body is a Web stream, a Node stream or an async generator, for `HttpStreamHandler`. */
export function httpRequestStream(
  init: Parameters<typeof httpRequestHead>[0] & StreamInit,
): HttpRequestStream<BodySource> {
  return { ...withStream(httpRequestHead, init), kind: 'http.request-stream' };
}

/** Makes a response whose body is a Web stream, a Node stream or an async generator, for `HttpStreamHandler`. */
export function httpResponseStream(
  init: Parameters<typeof httpResponseHead>[0] & StreamInit,
): HttpResponseStream<BodySource> {
  return { ...withStream(httpResponseHead, init), kind: 'http.response-stream' };
}
