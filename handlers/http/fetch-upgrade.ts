import type { HttpHeaders } from '../../codecs/http/headers.js';
import type { HttpRequestHead, HttpResponse } from '../../codecs/http/messages.js';
import type { Context } from '../../pipeline/handler.js';
import { readOptions, show } from '../../support/options.js';
import { newKey } from '../websocket/accept-key.js';
import { HANDSHAKE_OPTIONS, type HandshakeOptions } from '../websocket/handshake.js';
import { agree, isNextPipeline, makeNext, type NextPipeline, objectionTo } from '../websocket/upgrade.js';

export type Upgraded = NextPipeline<[head: HttpRequestHead, protocol: string | undefined]>;

/** A `Response` cannot have the status 101, and middleware may copy it, so the one that switches is known by this. */
export const UPGRADE_HEADER = 'x-framewright-upgrade';

/** An application's offer to switch one request to WebSocket. It holds only if its response is what is returned. */
export class FetchUpgrade {
  /** What the application is to return: a refusal, if the request is no valid handshake. */
  readonly response: Response;
  readonly #token = newKey();
  readonly #head: HttpRequestHead;
  readonly #next: Upgraded;
  readonly #settings: HandshakeOptions;
  takeOver: (() => void) | undefined;

  constructor(head: HttpRequestHead, next: Upgraded, options: HandshakeOptions | undefined) {
    if (!isNextPipeline(next))
      throw new TypeError(`upgrade takes a pipeline, or a function that makes one, not ${show(next)}`);
    this.#head = head;
    this.#next = next;
    this.#settings = readOptions('upgrade', HANDSHAKE_OPTIONS, options);
    const refusal = objectionTo(head);
    this.response = refusal
      ? new Response(refusal.text(), { status: refusal.status, headers: refusal.headers.toJSON() })
      : new Response(null, { headers: { [UPGRADE_HEADER]: this.#token } });
  }

  isIn(headers: HttpHeaders): boolean {
    return headers.get(UPGRADE_HEADER) === this.#token;
  }

  /** Returns the 101, with the headers that the application has added. */
  accept(given: HttpHeaders, ctx: Context): HttpResponse {
    const headers = given.without(
      UPGRADE_HEADER,
      'connection',
      'content-length',
      'content-type',
      'content-encoding',
    );
    const { response, takeOver } = agree(
      this.#head,
      this.#settings,
      headers,
      (protocol) => makeNext(this.#next, this.#head, protocol),
      ctx,
    );
    this.takeOver = takeOver;
    return response;
  }
}
