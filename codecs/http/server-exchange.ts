import { NO_BYTES } from '../../buffer/bytes.js';
import { latin1Bytes, readLatin1 } from '../../buffer/text.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Built } from '../wire.js';
import { expectationOf, hasConnectionOption, keepsAlive, UNTIL_CLOSE } from './fields.js';
import { type Line, statusLine } from './head-text.js';
import type { HttpHeaders } from './headers.js';
import type { HttpRequestHead, HttpResponse, HttpResponseHead } from './messages.js';
import { isBodiless, isInterim, switchesProtocol } from './status.js';
import { type HttpWriter, isWhole, type Plan, planBody, planNoBody } from './writer.js';

let dateLine: Uint8Array = NO_BYTES;
let dateSecond = -1;

function currentDateLine(): Uint8Array {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) {
    dateSecond = second;
    dateLine = latin1Bytes(`Date: ${new Date(second * 1000).toUTCString()}\r\n`);
  }
  return dateLine;
}

/** One request on a server, and how far its response has come. */
export class ServerExchange {
  readonly #method: string;
  readonly #isHttp10: boolean;
  readonly #offersUpgrade: boolean;
  isRequestDone: boolean;
  /** The client is holding its body back until it has a 100. */
  awaitsContinue: boolean;
  hasBodyBegun = false;
  isAnswered = false;
  /** What becomes of the connection when both sides are done. */
  outcome: 'reuse' | 'close' | 'switch';
  /** An HTTP/1.0 client must get no 1xx (RFC 9110, 15.2), so the parts of one are dropped. */
  dropsParts = false;

  constructor({ method, version, headers, bodyLength }: HttpRequestHead) {
    this.#method = method;
    this.#isHttp10 = version === '1.0';
    this.#offersUpgrade = !this.#isHttp10 && headers.has('upgrade');
    this.isRequestDone = bodyLength === 0;
    this.awaitsContinue = bodyLength !== 0 && expectationOf(version, headers) !== 'none';
    this.outcome = keepsAlive(version, headers) ? 'reuse' : 'close';
  }

  /** Encodes a response or its head. If it throws, nothing has changed. */
  answer(response: HttpResponse | HttpResponseHead, writer: HttpWriter, addDate: boolean): Built {
    const { status } = response;
    const line = statusLine('1.1', status, response.reason);
    if (status === 101 && !this.#offersUpgrade) {
      throw malformed(
        'http.unexpected-switch',
        'A 101 answers an HTTP/1.1 request that has Upgrade, and this has none',
      );
    }
    if (isInterim(status) && this.#isHttp10) {
      this.dropsParts = !isWhole(response);
      return [];
    }
    let plan = this.#plan(response);
    if (isInterim(status)) {
      const encoded = writer.open(response, line, plan, true);
      if (status === 100) this.awaitsContinue = false;
      return encoded;
    }
    const outcome = this.#outcomeAfter(status, plan);
    const option =
      outcome === 'close' ? 'close' : outcome === 'reuse' && this.#isHttp10 ? 'keep-alive' : undefined;
    let extra: Line = addDate && !plan.headers.has('date') ? currentDateLine() : '';
    if (option && !hasConnectionOption(plan.headers, option)) {
      if (hasConnectionOption(plan.headers, 'keep-alive'))
        plan = { ...plan, headers: plan.headers.without('connection') };
      extra = `${typeof extra === 'string' ? '' : readLatin1(extra)}Connection: ${option}\r\n`;
    }
    const encoded = writer.open(response, line, plan, !this.#isHttp10, extra);
    this.outcome = outcome;
    this.isAnswered = true;
    return encoded;
  }

  #plan(response: HttpResponse | HttpResponseHead): Plan {
    const { status } = response;
    if (!isBodiless(this.#method, status)) return planBody(response, !this.#isHttp10, false);
    // These describe no representation, so they must have no framing fields (RFC 9110, 8.6).
    const isUnframed = status < 200 || status === 204 || switchesProtocol(this.#method, status);
    let headers: HttpHeaders = response.headers;
    if (isUnframed) headers = headers.without('content-length');
    if (isUnframed || this.#isHttp10) headers = headers.without('transfer-encoding');
    return planNoBody(response, headers, !isUnframed && status !== 304);
  }

  #outcomeAfter(status: number, plan: Plan): ServerExchange['outcome'] {
    if (switchesProtocol(this.#method, status)) return 'switch';
    // Nobody can know whether a body that was never invited will come.
    const isBodyInDoubt = this.awaitsContinue && !this.isRequestDone;
    const mustClose =
      isBodyInDoubt || plan.framing === UNTIL_CLOSE || hasConnectionOption(plan.headers, 'close');
    // A client may have sent the start of its tunnel already, which must not be read as a request.
    return mustClose || this.#method === 'CONNECT' ? 'close' : this.outcome;
  }
}
