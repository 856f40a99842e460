import { quote } from '../buffer/escape.js';
import type { AnyHandler, HandlerDescription, LivePipeline } from './channel.js';
import type { Connection } from './connection.js';
import { HandlerContext } from './context.js';
import type { AnyFlow } from './flow.js';
import type { Handler } from './handler.js';
import { type Stage, toStage } from './pipeline.js';

/** The linked contexts of one channel, between a head that faces the wire and a tail that faces the user. */
export class Chain implements LivePipeline {
  readonly head: HandlerContext;
  readonly tail: HandlerContext;
  readonly #channel: Connection;
  #isWakeDue = false;

  constructor(channel: Connection, head: Handler, stages: readonly Stage[], tail: Handler) {
    this.#channel = channel;
    this.head = new HandlerContext(channel, { handler: head, name: 'head' });
    this.tail = new HandlerContext(channel, { handler: tail, name: 'tail' });
    this.head.next = this.tail;
    this.tail.previous = this.head;
    for (const stage of stages) this.#link(stage, this.tail.previous);
    this.#route();
  }

  get names(): string[] {
    return this.#members().map((ctx) => ctx.name);
  }

  /** The name of the first handler that has taken input and not passed it on. */
  get inputHolder(): string | undefined {
    return [...this.#contexts(), this.tail].find((ctx) => ctx.holdsInput)?.name;
  }

  get(name: string): Handler<AnyFlow> | undefined {
    return this.#members().find((ctx) => ctx.name === name)?.handler;
  }

  addFirst(handler: AnyHandler, name?: string): this {
    return this.#insert(this.#stage(handler, name), this.head);
  }

  addLast(handler: AnyHandler, name?: string): this {
    return this.#insert(this.#stage(handler, name), this.tail.previous);
  }

  addBefore(target: string | AnyHandler, handler: AnyHandler, name?: string): this {
    const { previous } = this.#find(target);
    return this.#insert(this.#stage(handler, name), previous);
  }

  addAfter(target: string | AnyHandler, handler: AnyHandler, name?: string): this {
    const previous = this.#find(target);
    return this.#insert(this.#stage(handler, name), previous);
  }

  remove(target: string | AnyHandler): this {
    const ctx = this.#find(target);
    if (ctx.membership === 'member') ctx.membership = 'leaving';
    this.wakeSoon();
    return this;
  }

  replace(target: string | AnyHandler, handler: AnyHandler, name?: string): this {
    const old = this.#find(target);
    const stage = this.#stage(handler, name, old.name);
    this.remove(old.name);
    return this.#insert(stage, old);
  }

  describe(): HandlerDescription[] {
    return this.#members().map(({ name, heldBytes }) => ({ name, heldBytes }));
  }

  start(): void {
    const contexts = this.#contexts();
    for (const ctx of contexts) ctx.notify('onAdded');
    for (const ctx of contexts) ctx.notify('onActive');
  }

  notifyAll(hook: 'onReadComplete' | 'onWritabilityChanged'): void {
    for (let ctx = this.head.next; ctx !== this.tail; ctx = ctx.next) ctx.notify(hook);
  }

  /** Spreads pauses toward the wire. */
  updateFlow(): void {
    let isHeld = this.tail.updateFlow(this.#channel.isThrottled);
    for (let ctx = this.tail; ctx !== this.head; ctx = ctx.previous) isHeld = ctx.previous.updateFlow(isHeld);
    this.#channel.settleSoon();
  }

  /** Waking is put off, so that no handler is re-entered from its own `resume`, `write` or `remove`. */
  wakeSoon(): void {
    this.updateFlow();
    if (this.#isWakeDue) return;
    this.#isWakeDue = true;
    this.#channel.defer(() => this.#wake());
  }

  /** Tells every handler that the channel has closed. They stay listed, for `describe`. */
  finish(error: Error | undefined): void {
    const contexts = this.#contexts();
    for (const ctx of [...contexts, this.tail].reverse()) ctx.release();
    if (error) this.head.emitError(error);
    for (const ctx of contexts) {
      if (ctx.membership === 'member') ctx.guard(() => ctx.handler.onInactive?.(ctx, error));
    }
    for (const ctx of contexts) ctx.leave();
  }

  // What lies nearest the application arrived first, so it goes first.
  #wake(): void {
    this.#isWakeDue = false;
    for (let ctx = this.tail; ctx !== this.head && this.#channel.isOpen; ctx = ctx.previous) {
      if (ctx.membership === 'leaving') this.#unlink(ctx);
      else ctx.wake();
    }
  }

  #contexts(): HandlerContext[] {
    const contexts: HandlerContext[] = [];
    for (let ctx = this.head.next; ctx !== this.tail; ctx = ctx.next) contexts.push(ctx);
    return contexts;
  }

  #members(): HandlerContext[] {
    return this.#contexts().filter((ctx) => ctx.membership !== 'leaving');
  }

  #find(target: string | AnyHandler): HandlerContext {
    const found = this.#members().find(
      (ctx) => ctx.name === target || ctx.handler === target || ctx.handler.onRead === target,
    );
    if (found) return found;
    const wanted = typeof target === 'string' ? `handler named ${quote(target)}` : 'such handler';
    throw new Error(`The pipeline has no ${wanted}; it has: ${this.names.join(', ') || 'none'}`);
  }

  #stage(handler: AnyHandler, name: string | undefined, replaced?: string): Stage {
    const taken = this.names.filter((other) => other !== replaced);
    return toStage(handler, name, taken);
  }

  #insert(stage: Stage, previous: HandlerContext): this {
    if (!this.#channel.isOpen) return this;
    const ctx = this.#link(stage, previous);
    this.#route();
    this.updateFlow();
    ctx.notify('onAdded');
    ctx.notify('onActive');
    return this;
  }

  #link(stage: Stage, previous: HandlerContext): HandlerContext {
    const ctx = new HandlerContext(this.#channel, stage);
    ctx.previous = previous;
    ctx.next = previous.next;
    previous.next.previous = ctx;
    previous.next = ctx;
    return ctx;
  }

  #unlink(ctx: HandlerContext): void {
    ctx.leave();
    ctx.previous.next = ctx.next;
    ctx.next.previous = ctx.previous;
    this.#route();
    this.updateFlow();
  }

  /** Points each context at its nearest reader and writer, so that messages skip the others at no cost. */
  #route(): void {
    for (let ctx = this.tail; ctx !== this.head; ctx = ctx.previous) {
      ctx.previous.reader = ctx.handler.onRead ? ctx : ctx.reader;
    }
    for (let ctx = this.head; ctx !== this.tail; ctx = ctx.next) {
      ctx.next.writer = ctx.handler.onWrite ? ctx : ctx.writer;
    }
  }
}
