import type { AnyHandler, HandlerDescription, LivePipeline } from '../pipeline/channel.js';
import type { AnyFlow } from '../pipeline/flow.js';
import type { Handler } from '../pipeline/handler.js';
import { type PipelineOf, type Stage, stagesOf, toStage, uniqueName } from '../pipeline/pipeline.js';
import { quote } from '../support/escape.js';
import { Link } from './link.js';
import type { LinkHost } from './link-host.js';
import type { Backlog } from './phases.js';

const NO_LINKS: readonly Link[] = [];

/** The links of one channel, between a head that faces the wire and a tail that faces the user. */
export class Chain implements LivePipeline {
  readonly head: Link;
  readonly tail: Link;
  readonly #host: LinkHost;
  #isWakeDue = false;
  #isTelling = false;
  /** Those with an `onReadComplete`, which most pipelines have none of. */
  #readWatchers = NO_LINKS;

  constructor(host: LinkHost, head: Handler, stages: readonly Stage[], tail: Handler) {
    this.#host = host;
    this.head = new Link(host, { handler: head, name: 'head' });
    this.tail = new Link(host, { handler: tail, name: 'tail' });
    this.head.next = this.tail;
    this.tail.previous = this.head;
    for (const stage of stages) this.#link(stage, this.tail.previous);
    this.#route();
  }

  get names(): string[] {
    return this.#members().map((link) => link.name);
  }

  /** The name of the first handler that has taken input and not passed it on. */
  get inputHolder(): string | undefined {
    return [...this.#links(), this.tail].find((link) => link.holdsInput)?.name;
  }

  get emitted(): number {
    return this.#links().reduce((sum, link) => sum + link.emitted, 0);
  }

  get heldMemory(): number {
    let bytes = this.tail.heldMemory;
    for (let link = this.head.next; link !== this.tail; link = link.next) bytes += link.heldMemory;
    return bytes;
  }

  get isMidMessage(): boolean {
    return this.#links().some((link) => link.handler.holdsInput);
  }

  get isStalled(): boolean {
    return this.#links().some((link) => link.isStalled) || this.tail.isStalled;
  }

  countBacklog(backlog: Backlog): void {
    for (const link of [...this.#links(), this.tail]) link.countBacklog(backlog);
  }

  passHeld(): void {
    for (const link of this.#links()) link.passHeld();
  }

  get(name: string): Handler<AnyFlow> | undefined {
    return this.#members().find((link) => link.name === name)?.handler;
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
    const link = this.#find(target);
    if (link.membership === 'member') link.membership = 'leaving';
    this.wakeSoon();
    return this;
  }

  replace(target: string | AnyHandler, handler: AnyHandler, name?: string): this {
    const old = this.#find(target);
    const stage = this.#stage(handler, name, old.name);
    this.remove(old.name);
    return this.#insert(stage, old);
  }

  replaceFrom(target: string | AnyHandler, pipeline: PipelineOf): this {
    const first = this.#find(target);
    const stages = stagesOf(pipeline);
    if (!this.#host.phase.delivers) return this;
    for (let link = first; link !== this.tail; link = link.next) link.membership = 'leaving';
    const links = stages.map((stage) =>
      this.#link({ ...stage, name: uniqueName(stage.name, this.names) }, this.tail.previous),
    );
    this.#route();
    this.wakeSoon();
    this.#start(links);
    return this;
  }

  describe(): HandlerDescription[] {
    return this.#members().map(({ name, heldBytes }) => ({ name, heldBytes }));
  }

  start(): void {
    this.#start(this.#links());
  }

  readComplete(): void {
    const links = this.#readWatchers;
    for (let index = 0; index < links.length; index++) links[index].notify('onReadComplete');
  }

  writabilityChanged(): void {
    for (const link of this.#links()) link.notify('onWritabilityChanged');
  }

  get hearsUnhandled(): boolean {
    return this.#links().some((link) => link.handler.onUnhandledError);
  }

  tellUnhandled(error: Error): void {
    for (const link of this.#links()) {
      // Its own failure would come back here.
      if (this.#isTelling || link.membership !== 'member' || !link.handler.onUnhandledError) continue;
      this.#isTelling = true;
      link.guard(() => link.handler.onUnhandledError?.(error, link));
      this.#isTelling = false;
    }
  }

  /** Spreads pauses toward the wire. */
  updateFlow(): void {
    let isHeld = this.tail.updateFlow(this.#host.isThrottled || !this.#host.phase.decodes);
    for (let link = this.tail; link !== this.head; link = link.previous)
      isHeld = link.previous.updateFlow(isHeld);
    this.#host.turns.settleSoon();
  }

  /** Waking is put off, so that no handler is re-entered from its own `resume`, `write` or `remove`. */
  wakeSoon(): void {
    this.updateFlow();
    if (this.#isWakeDue) return;
    this.#isWakeDue = true;
    this.#host.turns.defer(() => this.#wake());
  }

  /** Tells every handler that the channel has closed. They stay listed, for `describe`. */
  finish(error: Error | undefined, isPassed: boolean): void {
    const links = this.#links();
    for (const link of [...links, this.tail].reverse()) link.release();
    this.passHeld();
    if (error && !isPassed) this.head.emitError(error);
    for (const link of links) {
      if (link.membership === 'member') link.guard(() => link.handler.onInactive?.(link, error));
    }
    for (const link of links) link.leave();
  }

  // What lies nearest the application arrived first, so it goes first.
  #wake(): void {
    this.#isWakeDue = false;
    for (let link = this.tail; link !== this.head && this.#host.phase.decodes; link = link.previous) {
      if (link.membership === 'leaving') this.#unlink(link);
      else link.wake();
    }
  }

  #links(): Link[] {
    const links: Link[] = [];
    for (let link = this.head.next; link !== this.tail; link = link.next) links.push(link);
    return links;
  }

  #members(): Link[] {
    return this.#links().filter((link) => link.membership !== 'leaving');
  }

  #find(target: string | AnyHandler): Link {
    const found = this.#members().find(
      (link) => link.name === target || link.handler === target || link.handler.onRead === target,
    );
    if (found) return found;
    const wanted = typeof target === 'string' ? `handler named ${quote(target)}` : 'such handler';
    throw new Error(`The pipeline has no ${wanted}; it has: ${this.names.join(', ') || 'none'}`);
  }

  #stage(handler: AnyHandler, name: string | undefined, replaced?: string): Stage {
    const taken = this.names.filter((other) => other !== replaced);
    return toStage(handler, name, taken);
  }

  #insert(stage: Stage, previous: Link): this {
    if (!this.#host.phase.delivers) return this;
    const link = this.#link(stage, previous);
    this.#route();
    this.updateFlow();
    this.#start([link]);
    return this;
  }

  #start(links: readonly Link[]): void {
    for (const link of links) link.notify('onAdded');
    for (const link of links) link.notify('onActive');
  }

  #link(stage: Stage, previous: Link): Link {
    const link = new Link(this.#host, stage);
    link.previous = previous;
    link.next = previous.next;
    previous.next.previous = link;
    previous.next = link;
    return link;
  }

  #unlink(link: Link): void {
    link.leave();
    link.previous.next = link.next;
    link.next.previous = link.previous;
    this.#route();
    this.updateFlow();
  }

  /** Points each context at its nearest reader and writer, so that messages skip the others at no cost. */
  #route(): void {
    for (let link = this.tail; link !== this.head; link = link.previous) {
      link.previous.reader = link.handler.onRead ? link : link.reader;
    }
    for (let link = this.head; link !== this.tail; link = link.next) {
      link.next.writer = link.handler.onWrite ? link : link.writer;
      // A decoder that states no rules begins a protocol of its own.
      const { protocolRules, streamOffset } = link.handler;
      const isDecoder = streamOffset !== undefined;
      link.next.ownKind = undefined;
      // A protocol's decoder knows which side it is on, and its encoder does not.
      link.next.rules =
        isDecoder || (protocolRules && protocolRules.name !== link.rules?.name) ? protocolRules : link.rules;
    }
    const watchers = this.#links().filter((link) => link.handler.onReadComplete);
    // `filter` leaves room to grow, which every idle connection would pay for.
    this.#readWatchers = watchers.length > 0 ? watchers.slice() : NO_LINKS;
  }
}
