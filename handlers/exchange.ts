import { kindOf } from '../pipeline/handler.js';

// What the built-in protocols' messages mean for requests and replies. Only their kinds are named,
// so that these handlers bring no codec into a bundle.

export function isHead(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'http.request-head' || kind === 'http.response-head' || kind === 'stomp.head';
}

export function isContent(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'http.content' || kind === 'stomp.content';
}

export function isEnd(message: unknown): boolean {
  const kind = kindOf(message);
  return kind === 'http.end' || kind === 'stomp.end';
}

/** A 1xx that another response follows. */
export function isInterimResponse(message: unknown): boolean {
  const status = (message as { status?: number } | null | undefined)?.status;
  return status !== undefined && status < 200 && status !== 101 && /^http\./.test(String(kindOf(message)));
}

/** Whether a message answers a request, as pushes, heart-beats and 1xx responses do not. */
export function isReplyByDefault(message: unknown): boolean {
  const kind = kindOf(message);
  if (kind === 'redis.push' || kind === 'redis.push-value' || kind === 'stomp.heart-beat') return false;
  if (kind === 'stomp.frame' || kind === 'stomp.head')
    return (message as { command: string }).command !== 'MESSAGE';
  return !isInterimResponse(message);
}
