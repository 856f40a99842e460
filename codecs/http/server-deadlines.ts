import { CodecError } from '../../pipeline/codec-error.js';
import type { Timer } from '../../pipeline/timer.js';
import type { HttpServerCodecOptions } from './options.js';

/** What the server is waiting for the client to do. */
export type Phase = 'head' | 'body' | 'idle' | 'none';

/** A body earns a new deadline with this many bytes, so that a long upload lives and a drip does not. */
const BODY_STRIDE = 16 * 1024;

/** One timer for whichever of a server's deadlines applies. */
export class ServerDeadlines {
  readonly #settings: Required<HttpServerCodecOptions>;
  readonly #timer: Timer;
  #phase: Phase = 'none';
  #request = 0;
  #offset = 0;

  constructor(settings: Required<HttpServerCodecOptions>, timer: Timer) {
    this.#settings = settings;
    this.#timer = timer;
  }

  get phase(): Phase {
    return this.#phase;
  }

  /** Starts a new deadline if the phase or the request is new, or a body has made progress. */
  update(phase: Phase, request: number, offset: number): void {
    const hasProgressed = phase === 'body' && offset - this.#offset >= BODY_STRIDE;
    if (phase === this.#phase && request === this.#request && !hasProgressed) return;
    // What looked like a head was an empty line, which earns no more time.
    if (phase === 'idle' && this.#phase === 'head' && request === this.#request) return;
    this.#phase = phase;
    this.#request = request;
    this.#offset = offset;
    const { headTimeout, bodyTimeout, idleTimeout } = this.#settings;
    const timeout = phase === 'idle' ? idleTimeout : phase === 'head' ? headTimeout : bodyTimeout;
    if (phase === 'none' || timeout === 0) this.#timer.stop();
    else this.#timer.start(timeout);
  }

  error(phase: 'head' | 'body'): CodecError {
    const option = `${phase}Timeout` as const;
    const what = phase === 'head' ? 'The head of a request' : `The next ${BODY_STRIDE} bytes of a body`;
    const message = `${what} did not arrive within ${this.#settings[option]} ms; raise ${option} to wait longer`;
    return new CodecError({ kind: 'truncated', code: 'http.timeout', message, status: 408, option });
  }
}
