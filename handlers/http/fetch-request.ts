import type { HttpRequestHead } from '../../codecs/http/messages.js';
import type { Channel } from '../../pipeline/channel.js';

// A path with no dot segment and nothing to escape, which a URL parser would leave as it is.
const PLAIN_PATH = /^(?:\/(?!\.)[\w.~-]*)+(?:\?[\w.~=&%+-]*)?$/;
/** The last origin that a URL parser left as it was. */
let plainOrigin = { scheme: '', host: '', text: '' };

/** The URL of a request (RFC 9112, 3.3), or undefined if its target and Host make none. */
export function urlOf(
  { target, headers }: HttpRequestHead,
  scheme: string,
  channel: Channel,
): string | undefined {
  // Load balancers probe with an empty Host.
  const given = headers.get('host') || undefined;
  if (given === plainOrigin.host && scheme === plainOrigin.scheme && PLAIN_PATH.test(target))
    return plainOrigin.text + target;
  // Raw bytes in a target would otherwise be read as Latin-1 and escaped as UTF-8.
  const path = target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const host = given ?? /^[^/]+:\d+$/.exec(channel.localAddress ?? '')?.[0] ?? 'localhost';
  // With no host, a URL parser would take the first segment of the path for one.
  if (!path.startsWith('/') && !/^https?:\/\/[^/\\]/i.test(path)) return undefined;
  try {
    // Only the connection knows whether it is secure, whatever an absolute target says.
    const url = new URL(path.startsWith('/') ? `${scheme}://${host}${path}` : path.replace(/^\w+/, scheme));
    if (url.host === host) plainOrigin = { scheme, host: url.host, text: url.origin };
    return url.username === '' && url.password === '' ? url.href : undefined;
  } catch {
    return undefined;
  }
}

/** Fetch has no way to represent these. */
export function isForbiddenMethod(method: string): boolean {
  return method.length >= 5 && /^(?:CONNECT|TRACE|TRACK)$/i.test(method);
}

/** Where a request's signal and body come from, when they are asked for. */
export interface RequestSource {
  readonly isDone: boolean;
  readonly signal: AbortSignal;
  readonly bodyStream: ReadableStream<Uint8Array> | null;
  /** In place of the stream. Undefined if there is no body. */
  readBody(): Promise<Uint8Array> | undefined;
}

export function toRequest(
  RequestClass: typeof Request,
  url: string,
  head: HttpRequestHead,
  source: RequestSource,
  body: ReadableStream<Uint8Array> | Uint8Array | null = source.bodyStream,
): Request {
  const init = {
    method: head.method,
    headers: head.headers.toJSON(),
    signal: source.signal,
    body,
    duplex: 'half',
  };
  return new RequestClass(url, init as RequestInit);
}
