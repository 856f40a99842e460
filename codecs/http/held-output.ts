import { isBytes, totalLength } from '../../buffer/bytes.js';
import type { Context } from '../../pipeline/handler.js';
import type { Timer } from '../../pipeline/timer.js';
import { Queue } from '../../support/queue.js';
import { type Built, toEncoded, writeBuilt } from '../wire.js';

/** Something to wait for before writing on. */
export interface Gate {
  isOpen: boolean;
}

/** A client's output, of which some can wait behind a gate, for a time, while the rest waits behind that. */
export class HeldOutput {
  readonly #ctx: Context;
  readonly #timeout: number;
  readonly #timer: Timer;
  readonly #queue = new Queue<{ gate: Gate } | { bytes: Built; length: number } | { action: () => void }>();
  #length = 0;

  constructor(ctx: Context, timeout: number) {
    this.#ctx = ctx;
    this.#timeout = timeout;
    this.#timer = ctx.timer(() => {
      const first = this.#queue.peek();
      if (first && 'gate' in first) this.open(first.gate);
    });
  }

  write(built: Built): void {
    if (this.#queue.length === 0) {
      writeBuilt(built, this.#ctx);
      return;
    }
    const bytes = toEncoded(built);
    const length = isBytes(bytes) ? bytes.length : totalLength(bytes);
    this.#queue.push({ bytes, length });
    this.#length += length;
    this.#ctx.holdOutput(this.#length);
  }

  /** Runs the action once all that was written before has left. */
  afterwards(action: () => void): void {
    if (this.#queue.length === 0) action();
    else this.#queue.push({ action });
  }

  hold(gate: Gate): void {
    if (this.#queue.length === 0) this.#timer.start(this.#timeout);
    this.#queue.push({ gate });
  }

  open(gate: Gate): void {
    if (gate.isOpen) return;
    gate.isOpen = true;
    for (let next = this.#queue.peek(); next; next = this.#queue.peek()) {
      if ('gate' in next && !next.gate.isOpen) {
        this.#timer.start(this.#timeout);
        break;
      }
      this.#queue.shift();
      if ('action' in next) next.action();
      else if ('bytes' in next) {
        this.#length -= next.length;
        writeBuilt(next.bytes, this.#ctx);
      }
    }
    this.#ctx.holdOutput(this.#length);
  }

  discard(): void {
    const dropped = this.#queue.takeAll();
    this.#length = 0;
    this.#ctx.holdOutput(0);
    for (const item of dropped) if ('action' in item) item.action();
  }
}
