import { malformed, tooLong } from '../../pipeline/codec-error.js';
import { count } from '../../support/escape.js';
import { holdsPairs, type RedisLimits } from './grammar.js';
import type { AggregateType } from './messages.js';

const TOP_LEVEL = 0;
// In place of a count, for streamed aggregates.
const STREAMED_ITEM = -1;
const STREAMED_KEY = -2;
const STREAMED_VALUE = -3;

/** Which aggregates are open and how many elements each still takes, within the limits of one message. */
export class Nesting {
  readonly #limits: Required<RedisLimits>;
  readonly #onClose: () => void;
  #remaining = TOP_LEVEL;
  readonly #outerRemaining: number[] = [];
  readonly #types: AggregateType[] = [];
  #elements = 0;
  #awaitsAttributedValue = false;
  /** The stream offset that the current top-level message must not pass. */
  messageLimit: number;

  constructor(limits: Required<RedisLimits>, onClose: () => void) {
    this.#limits = limits;
    this.#onClose = onClose;
    this.messageLimit = limits.maxMessageLength;
  }

  get isTopLevel(): boolean {
    return this.#remaining === TOP_LEVEL;
  }

  /** What is open, for an error message. */
  get unfinished(): string | undefined {
    if (this.#awaitsAttributedValue) return 'a value, after its attributes';
    if (this.isTopLevel) return undefined;
    const missing =
      this.#remaining > 0 ? `${count(this.#remaining, 'element')} short` : 'before its end marker';
    return `an aggregate (${this.#types.at(-1)}), ${missing}`;
  }

  /** Checks an aggregate's header, which starts at `offset`. Follow with `open`. */
  admit(type: AggregateType, length: number | undefined, offset: number): void {
    const { maxDepth } = this.#limits;
    if (this.#types.length >= maxDepth) {
      throw tooLong('redis.too-deep', 'Nesting is', count(maxDepth, 'level'), { option: 'maxDepth', offset });
    }
    this.#addElements((length ?? 0) * (holdsPairs(type) ? 2 : 1), offset);
  }

  open(type: AggregateType, length: number | undefined, end: number): void {
    this.#awaitsAttributedValue = false;
    this.#outerRemaining.push(this.#remaining);
    this.#types.push(type);
    if (length === undefined) this.#remaining = type === 'map' ? STREAMED_KEY : STREAMED_ITEM;
    else if (length > 0) this.#remaining = holdsPairs(type) ? 2 * length : length;
    else if (this.#close()) this.countValue(end);
  }

  /** Takes the marker that ends a streamed aggregate. */
  endStream(offset: number, end: number): void {
    if (this.#remaining >= 0) {
      throw malformed('redis.bad-stream-end', 'Found an end marker outside a streamed aggregate', { offset });
    }
    if (this.#remaining === STREAMED_VALUE || this.#awaitsAttributedValue) {
      throw malformed(
        'redis.bad-stream-end',
        'Expected a value after its key or attributes, found an end marker',
        { offset },
      );
    }
    this.#close();
    this.countValue(end);
  }

  /** A value has ended at the stream offset `end`. Closes every aggregate that it completes. */
  countValue(end: number): void {
    this.#awaitsAttributedValue = false;
    if (this.#remaining > 1) this.#remaining--;
    else if (this.#remaining === TOP_LEVEL) this.startMessage(end);
    else this.#countLastOrStreamed(end);
  }

  startMessage(offset: number): void {
    this.#elements = 0;
    this.messageLimit = offset + this.#limits.maxMessageLength;
  }

  #countLastOrStreamed(end: number): void {
    while (this.#remaining === 1) if (!this.#close()) return;
    if (this.#remaining >= 0) {
      this.countValue(end);
      return;
    }
    this.#addElements(1, end);
    if (this.#remaining !== STREAMED_ITEM)
      this.#remaining = this.#remaining === STREAMED_KEY ? STREAMED_VALUE : STREAMED_KEY;
  }

  /** Returns whether what closed is a value of its parent, which attributes are not. */
  #close(): boolean {
    this.#remaining = this.#outerRemaining.pop() as number;
    this.#awaitsAttributedValue = this.#types.pop() === 'attributes';
    this.#onClose();
    return !this.#awaitsAttributedValue;
  }

  #addElements(elements: number, offset: number): void {
    const { maxElements } = this.#limits;
    this.#elements += elements;
    if (this.#elements <= maxElements) return;
    const what = `A message of ${count(this.#elements, 'element')} or more is`;
    throw tooLong('redis.too-many-elements', what, String(maxElements), { option: 'maxElements', offset });
  }
}
