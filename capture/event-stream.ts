import type { HttpContent, HttpResponseHead } from '../codecs/http/messages.js';
import { SseDecoder } from '../codecs/text/sse-decoder.js';
import { createDecoder } from '../core/decoder.js';
import { HTTP_RESPONSE } from '../protocols/http.js';

/** A response that is shown as its head and then its events, since it may never end. */
export class EventStream {
  readonly #decoder: { push(bytes: Uint8Array): void; end(): void };

  static startsWith({ status, headers }: HttpResponseHead): boolean {
    const isEvents = /^text\/event-stream\b/i.test(headers.get('content-type') ?? '');
    return isEvents && status === 200 && !headers.has('content-encoding');
  }

  constructor(
    head: HttpResponseHead,
    onMessage: (message: unknown) => void,
    onError: (error: Error) => void,
  ) {
    onMessage(HTTP_RESPONSE.partialOf?.(head as never, new Uint8Array(0)));
    this.#decoder = createDecoder(new SseDecoder({ emitComments: true }), onMessage, { onError });
  }

  add({ data }: HttpContent): void {
    this.#decoder.push(data);
  }

  end(): void {
    this.#decoder.end();
  }
}
