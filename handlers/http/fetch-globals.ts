import { readUtf8 } from '../../buffer/text.js';
import type { HeaderPair } from '../../codecs/header-list.js';
import type { HttpRequestHead } from '../../codecs/http/messages.js';
import { withoutBom } from '../../codecs/text/string-decoder.js';
import { type RequestSource, toRequest } from './fetch-request.js';
import { Deferred, prepare, StandIn, unwrap } from './stand-in.js';

/** A response whose body needs no stream to read. */
export interface ReadyResponse {
  readonly headers: Iterable<HeaderPair>;
  readonly body: string;
}

type Fields = [string, string][];

/** The real class, while the lazy globals are installed. */
let deferredClass: typeof Request | undefined;

class DeferredRequest extends Deferred<Request> {
  readonly url: string;
  readonly #Real: typeof Request;
  readonly #head: HttpRequestHead;
  readonly #source: RequestSource;
  #isRead = false;

  constructor(Real: typeof Request, url: string, head: HttpRequestHead, source: RequestSource) {
    super();
    this.url = url;
    this.#Real = Real;
    this.#head = head;
    this.#source = source;
  }

  get method(): string {
    const { method } = this.#head;
    return method !== 'GET' && /^(?:delete|get|head|options|post|put)$/i.test(method)
      ? method.toUpperCase()
      : method;
  }

  get isDone(): boolean {
    return this.#source.isDone;
  }

  get signal(): AbortSignal {
    return this.#source.signal;
  }

  override read(method: string): Promise<unknown> | undefined {
    const isText = method === 'text';
    const body = (isText || method === 'json') && !this.isReal && !this.#isRead && this.#source.readBody();
    if (!body) return undefined;
    this.#isRead = true;
    return body.then((bytes) =>
      isText ? withoutBom(readUtf8(bytes)) : JSON.parse(withoutBom(readUtf8(bytes))),
    );
  }

  protected make(): Request {
    if (!this.#isRead) return toRequest(this.#Real, this.url, this.#head, this.#source);
    // Its body must show as used.
    const request = toRequest(this.#Real, this.url, this.#head, this.#source, new Uint8Array(0));
    void request.arrayBuffer();
    return request;
  }

  protected fields(): Fields {
    return this.#head.headers.toJSON();
  }
}

class DeferredResponse extends Deferred<Response> {
  readonly status: number;
  readonly statusText = '';
  isDone = false;
  readonly #Real: typeof Response;
  readonly #body: string;
  readonly #fields: Fields;

  constructor(Real: typeof Response, body: string, status: number, fields: Fields) {
    super();
    this.status = status;
    this.#Real = Real;
    this.#body = body;
    this.#fields = fields;
  }

  send(): ReadyResponse | undefined {
    this.isDone = true;
    return this.isReal
      ? undefined
      : { headers: this.hasHeaders ? this.headers : this.#fields, body: this.#body };
  }

  protected make(): Response {
    return new this.#Real(this.#body, { status: this.status, headers: this.#fields });
  }

  protected fields(): Fields {
    return this.#fields;
  }
}

export function makeRequest(url: string, head: HttpRequestHead, source: RequestSource): Request {
  if (!deferredClass) return toRequest(Request, url, head, source);
  return new StandIn(
    deferredClass.prototype,
    new DeferredRequest(deferredClass, url, head, source),
  ) as unknown as Request;
}

export function readyResponse(response: unknown): ReadyResponse | undefined {
  return (StandIn.deferredOf(response) as DeferredResponse | undefined)?.send();
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** The fields of headers that are sure to be accepted as they are, or else undefined. */
function plainFields(headers: unknown): Fields | undefined {
  if (headers === undefined) return [];
  if (headers instanceof Headers) return [...headers];
  if (!isPlain(headers)) return undefined;
  const fields = Object.entries(headers);
  const isSure = ([name, value]: [string, unknown]): boolean =>
    typeof value === 'string' && /^[A-Za-z][\w-]*$/.test(name) && /^[!-~](?:[ -~]*[!-~])?$/.test(value);
  return fields.every(isSure) && Object.getOwnPropertySymbols(headers).length === 0
    ? (fields as Fields)
    : undefined;
}

/** Undefined unless the real constructor is sure to take these arguments as they are. */
function deferResponse(Real: typeof Response, body: unknown, init: unknown = {}): object | undefined {
  if (typeof body !== 'string' || !isPlain(init)) return undefined;
  const {
    status = 200,
    statusText = '',
    headers,
  } = init as { status?: number; statusText?: string; headers?: unknown };
  const takesBody =
    Number.isInteger(status) &&
    status >= 200 &&
    status <= 599 &&
    status !== 204 &&
    status !== 205 &&
    status !== 304;
  const fields = takesBody && statusText === '' ? plainFields(headers) : undefined;
  if (!fields) return undefined;
  const hasType = fields.some(([name]) => name.length === 12 && name.toLowerCase() === 'content-type');
  if (!hasType) fields.push(['content-type', 'text/plain;charset=UTF-8']);
  return new StandIn(Real.prototype, new DeferredResponse(Real, body, status, fields));
}

function setGlobals(globals: {
  Request: typeof Request;
  Response: typeof Response;
  fetch: typeof fetch;
}): void {
  Object.assign(globalThis, globals);
  for (const Class of [globals.Request, globals.Response])
    Object.defineProperty(Class.prototype, 'constructor', { value: Class });
}

/** Those who have installed the globals and not undone that, in whatever order they do. */
const installers = new Set<object>();
let uninstall = (): void => {};

/**
 * Makes `FetchHandler` several times faster on Node, by having the global `Request` and `Response` put off their
 * costly parts until they are used. Call it once, before the application loads. It returns a function that
 * undoes that.
 */
export function installLazyFetchGlobals(): () => void {
  if (installers.size === 0) uninstall = install();
  const undo = (): void => {
    if (installers.delete(undo) && installers.size === 0) uninstall();
  };
  installers.add(undo);
  return undo;
}

function install(): () => void {
  const originals = { Request, Response, fetch };
  const unwrapFirst = (given: unknown[]): unknown[] =>
    given.map((each, index) => (index === 0 ? unwrap(each) : each));
  const LazyResponse: typeof Response = new Proxy(Response, {
    construct: (Real, given, Class) =>
      (Class === LazyResponse && deferResponse(Real, given[0], given[1])) ||
      Reflect.construct(Real, given, Class),
  });
  const restorers = [
    prepare(Request.prototype, ['url', 'method', 'headers', 'signal']),
    prepare(Response.prototype, ['status', 'statusText', 'headers']),
  ];
  deferredClass = Request;
  setGlobals({
    Response: LazyResponse,
    Request: new Proxy(Request, {
      construct: (Real, given, Class) => Reflect.construct(Real, unwrapFirst(given), Class),
    }),
    fetch: new Proxy(fetch, { apply: (real, self, given) => Reflect.apply(real, self, unwrapFirst(given)) }),
  });
  return () => {
    setGlobals(originals);
    for (const restore of restorers) restore();
    deferredClass = undefined;
  };
}
