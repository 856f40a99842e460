import { malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { checkNames, show } from '../../support/options.js';

/** A server-sent event as it is read. */
export interface SseEvent {
  readonly kind: 'sse.event';
  /** `'message'` unless the event names another. */
  readonly type: string;
  readonly data: string;
  /** The id of this event or of the last that had one, or `''`. */
  readonly lastEventId: string;
}

/** A comment, which servers send as a sign of life. Write one as `{ kind: 'sse.comment', text: 'ping' }`. */
export interface SseComment {
  readonly kind: 'sse.comment';
  readonly text: string;
}

/** A server-sent event to write, as `sseEvent` makes it. */
export interface SseOutboundEvent {
  readonly kind: 'sse.event';
  readonly type?: string | undefined;
  /** With neither this nor a type, readers take note of `id` and `retry` and see no event. */
  readonly data?: string | undefined;
  /** What a client sends as `Last-Event-ID` when it connects again. `''` clears it. */
  readonly id?: string | number | undefined;
  /** How many milliseconds a client waits before it connects again. */
  readonly retry?: number | undefined;
}

type Fields = Omit<SseOutboundEvent, 'kind'>;

const FIELDS: Record<keyof Fields, true> = { type: true, data: true, id: true, retry: true };

export function checkText(name: string, value: unknown): void {
  if (typeof value !== 'string')
    throw new TypeError(`An event's ${name} must be a string, not ${show(value)}`);
}

function checkLine(name: string, value: string, forbidden: RegExp): void {
  checkText(name, value);
  const [found] = forbidden.exec(value) ?? [];
  if (found)
    throw malformed('sse.bad-field', `An event's ${name} cannot hold ${quote(found)}: ${quote(value)}`);
}

/** Throws unless a reader would get back just these fields. */
export function checkFields({ type, data, id, retry }: Fields): void {
  if (type !== undefined) checkLine('type', type, /[\r\n]/);
  if (data !== undefined) checkText('data', data);
  if (id !== undefined && !Number.isFinite(id)) checkLine('id', id as string, /[\r\n\0]/);
  if (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0))
    throw new RangeError(`An event's retry must be a whole number of milliseconds, not ${show(retry)}`);
  if ((type ?? data ?? id ?? retry) === undefined)
    throw new TypeError('An event needs data, a type, an id or a retry');
}

/**
 * Makes an event for `SseEncoder`. A line end in `type` or `id` is refused.
 *
 * @example
 * sseEvent({ type: 'price', id: 7, data: JSON.stringify({ euros: 3 }) });
 */
export function sseEvent(fields: Omit<SseOutboundEvent, 'kind'>): SseOutboundEvent {
  checkNames('sseEvent', FIELDS, fields);
  checkFields(fields);
  const { type, data, id, retry } = fields;
  return { kind: 'sse.event', type, data, id, retry };
}
