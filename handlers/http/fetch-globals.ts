import type { HeaderPair } from '../../codecs/header-list.js';
import type { HttpRequestHead } from '../../codecs/http/messages.js';
import { type RequestSource, toRequest } from './fetch-request.js';

/** A response whose body needs no stream to read. */
export interface ReadyResponse {
  readonly headers: Iterable<HeaderPair>;
  readonly body: string | Uint8Array | null;
}

// Node's Request and Response cost several times what the rest of a request does, most of it for streams
// and signals that few requests use. The stand-ins below make the real object only when it is needed.

const REAL = Symbol('real');
const READY = Symbol('ready');

interface StandIn<Real> {
  [REAL](): Real;
}

let makeLazyRequest: typeof makeRequest | undefined;

export function makeRequest(url: string, head: HttpRequestHead, source: RequestSource): Request {
  return makeLazyRequest ? makeLazyRequest(url, head, source) : toRequest(Request, url, head, source);
}

export function readyResponse(response: unknown): ReadyResponse | undefined {
  return (response as { [READY]?: () => ReadyResponse | undefined } | null | undefined)?.[READY]?.();
}

function unwrap<Value>(value: Value): Value {
  return (value as Partial<StandIn<Value>> | null | undefined)?.[REAL]?.() ?? value;
}

/** Makes a stand-in's class inherit from the real one, and forwards all that it does not have itself. */
function forwardRest(standIn: object, real: object): void {
  for (const name of Object.getOwnPropertyNames(real)) {
    if (Object.hasOwn(standIn, name)) continue;
    const isMethod = typeof Object.getOwnPropertyDescriptor(real, name)?.value === 'function';
    const get = function (this: StandIn<Record<string, unknown>>): unknown {
      const target = this[REAL]();
      return isMethod ? (target[name] as () => unknown).bind(target) : target[name];
    };
    Object.defineProperty(standIn, name, { get, configurable: true });
  }
  Object.defineProperty(standIn, Symbol.for('nodejs.util.inspect.custom'), {
    value(this: StandIn<unknown>) {
      return this[REAL]();
    },
  });
  Object.setPrototypeOf(standIn, real);
}

/** Brings a real object's headers up to date with those that its stand-in has handed out. */
function copyHeaders(from: Headers | undefined, to: Headers): void {
  if (!from) return;
  for (const name of [...to.keys()]) to.delete(name);
  for (const [name, value] of from) to.append(name, value);
}

function lazyRequests(RealRequest: typeof Request): typeof makeRequest {
  class LazyRequest implements StandIn<Request> {
    readonly #url: string;
    readonly #head: HttpRequestHead;
    readonly #source: RequestSource;
    #headers: Headers | undefined;
    #real: Request | undefined;

    constructor(url: string, head: HttpRequestHead, source: RequestSource) {
      this.#url = url;
      this.#head = head;
      this.#source = source;
    }

    get url(): string {
      return this.#url;
    }

    get method(): string {
      return this.#head.method;
    }

    get signal(): AbortSignal {
      return this.#source.signal;
    }

    get headers(): Headers {
      this.#headers ??= new Headers(this.#head.headers.toJSON());
      return this.#headers;
    }

    [REAL](): Request {
      this.#real ??= toRequest(RealRequest, this.#url, this.#head, this.#source);
      copyHeaders(this.#headers, this.#real.headers);
      return this.#real;
    }
  }
  forwardRest(LazyRequest.prototype, RealRequest.prototype);
  return (url, head, source) => new LazyRequest(url, head, source) as unknown as Request;
}

type Body = ConstructorParameters<typeof Response>[0];

/** The fields of an init whose every part is sure to be accepted as it is, or else undefined. */
function plainFields(body: Body, init: ResponseInit | undefined): HeaderPair[] | undefined {
  const { status = 200, statusText, headers } = init ?? {};
  const takesBody =
    Number.isInteger(status) &&
    status >= 200 &&
    status <= 599 &&
    status !== 204 &&
    status !== 205 &&
    status !== 304;
  if (typeof body !== 'string' || !takesBody || statusText) return undefined;
  if (headers instanceof Headers) return [...headers];
  if (headers !== undefined && headers?.constructor !== Object) return undefined;
  const fields: HeaderPair[] = [];
  for (const name in headers) {
    const value = (headers as Record<string, unknown>)[name];
    if (typeof value !== 'string' || !/^[\w-]+$/.test(name) || !/^[!-~](?:[ -~]*[!-~])?$/.test(value))
      return undefined;
    fields.push([name, value]);
  }
  return fields;
}

function lazyResponses(RealResponse: typeof Response): typeof Response {
  class LazyResponse implements StandIn<Response> {
    #body = '';
    #status = 200;
    #fields: HeaderPair[] = [];
    #headers: Headers | undefined;
    #real: Response | undefined;

    constructor(body?: Body, init?: ResponseInit) {
      const fields = plainFields(body, init);
      if (!fields) {
        this.#real = new RealResponse(body, init);
        this.#status = this.#real.status;
        return;
      }
      const hasType = fields.some(([name]) => name.length === 12 && name.toLowerCase() === 'content-type');
      if (!hasType) fields.push(['content-type', 'text/plain;charset=UTF-8']);
      this.#body = body as string;
      this.#status = init?.status ?? 200;
      this.#fields = fields;
    }

    static [Symbol.hasInstance](this: unknown, value: unknown): boolean {
      // biome-ignore lint/complexity/noThisInStatic: a subclass must not claim every response
      return Function.prototype[Symbol.hasInstance].call(this === LazyResponse ? RealResponse : this, value);
    }

    get status(): number {
      return this.#status;
    }

    get statusText(): string {
      return this.#real?.statusText ?? '';
    }

    get headers(): Headers {
      if (this.#real && !this.#headers) return this.#real.headers;
      this.#headers ??= new Headers(this.#fields as [string, string][]);
      return this.#headers;
    }

    [READY](): ReadyResponse | undefined {
      return this.#real ? undefined : { headers: this.#headers ?? this.#fields, body: this.#body };
    }

    [REAL](): Response {
      this.#real ??= new RealResponse(this.#body, {
        status: this.#status,
        headers: this.#fields as [string, string][],
      });
      copyHeaders(this.#headers, this.#real.headers);
      return this.#real;
    }
  }
  forwardRest(LazyResponse.prototype, RealResponse.prototype);
  Object.defineProperty(LazyResponse, 'name', { value: 'Response' });
  return Object.setPrototypeOf(LazyResponse, RealResponse);
}

/**
 * Makes `FetchHandler` several times faster on Node, by replacing the global `Request`, `Response` and `fetch`
 * with ones that put off their costly parts until they are used. Call it once, before the application loads.
 * It returns a function that puts the originals back.
 */
export function installLazyFetchGlobals(): () => void {
  const originals = { Request, Response, fetch };
  const earlier = makeLazyRequest;
  makeLazyRequest = lazyRequests(originals.Request);
  Object.assign(globalThis, {
    Response: lazyResponses(originals.Response),
    Request: new Proxy(originals.Request, {
      construct: (target, [input, ...rest], newTarget) =>
        Reflect.construct(target, [unwrap(input), ...rest], newTarget),
    }),
    fetch: (input: Request, init?: RequestInit) => originals.fetch(unwrap(input), init),
  });
  return () => {
    Object.assign(globalThis, originals);
    makeLazyRequest = earlier;
  };
}
