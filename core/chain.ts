import type { AnyFlow } from '../pipeline/flow.js';
import type { Handler } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import type { Host } from './host.js';
import type { Link } from './link.js';

const NO_LINKS: readonly never[] = [];

/** The links of one pipeline, between a head that faces the wire and a tail that faces the user. */
export class Chain<H extends Host, L extends Link<H>> {
  readonly head: L;
  readonly tail: L;
  protected readonly host: H;
  #isWakeDue = false;
  /** Those with an `onReadComplete`, which most pipelines have none of. */
  #readWatchers: readonly L[] = NO_LINKS;

  constructor(
    host: H,
    Link: new (host: H, stage: Stage) => L,
    head: Handler,
    stages: readonly Stage[],
    tail: Handler,
  ) {
    this.host = host;
    this.head = new Link(host, { handler: head, name: 'head' });
    this.tail = new Link(host, { handler: tail, name: 'tail' });
    this.head.next = this.tail;
    this.tail.previous = this.head;
    for (const stage of stages) this.linkAfter(new Link(host, stage), this.tail.previous);
    this.route();
  }

  get names(): string[] {
    return this.memberLinks().map((link) => link.name);
  }

  get heldMemory(): number {
    let bytes = 0;
    for (let link = this.tail; link !== this.head; link = link.previous) bytes += link.heldMemory;
    return bytes;
  }

  get heldOutsideHeap(): number {
    return this.links().reduce((sum, link) => sum + link.heldOutsideHeap, this.tail.heldOutsideHeap);
  }

  get(name: string): Handler<AnyFlow> | undefined {
    return this.memberLinks().find((link) => link.name === name)?.handler;
  }

  start(links: readonly L[] = this.links()): void {
    for (const link of links) link.callHook('onAdded');
    for (const link of links) link.callHook('onActive');
  }

  readComplete(): void {
    const links = this.#readWatchers;
    for (let index = 0; index < links.length; index++) links[index].callHook('onReadComplete');
  }

  /** Spreads pauses toward the wire. */
  updateFlow(): void {
    let isHeld = this.tail.updateFlow(this.host.isThrottled || !this.host.phase.decodes);
    for (let link = this.tail; link !== this.head; link = link.previous)
      isHeld = link.previous.updateFlow(isHeld);
  }

  /** Waking is put off, so that no handler is re-entered from its own `resume`, `write` or `remove`. */
  wakeSoon(): void {
    this.updateFlow();
    if (this.#isWakeDue) return;
    this.#isWakeDue = true;
    this.host.defer(() => {
      this.#isWakeDue = false;
      // What lies nearest the application arrived first, so it goes first.
      for (let link = this.tail; link !== this.head && this.host.phase.decodes; link = link.previous)
        this.wake(link);
    });
  }

  /** Tells every handler that the pipeline has closed. They stay listed, for `describe`. */
  tellClosed(error: Error | undefined, isPassed: boolean): void {
    const links = this.links();
    for (const link of [...links, this.tail].reverse()) link.endPause();
    this.passHeld();
    if (error && !isPassed) this.head.emitError(error);
    for (const link of links) link.tellInactive(error);
    for (const link of links) link.leave();
  }

  /** Passes on what waits for handlers' promises. Only a channel has any. */
  passHeld(): void {}

  protected wake(link: L): void {
    link.wake();
  }

  protected links(): L[] {
    const links: L[] = [];
    for (let link = this.head.next; link !== this.tail; link = link.next) links.push(link);
    return links;
  }

  protected memberLinks(): L[] {
    return this.links();
  }

  protected linkAfter(link: L, previous: L): L {
    link.previous = previous;
    link.next = previous.next;
    previous.next.previous = link;
    previous.next = link;
    return link;
  }

  /** Points each context at its nearest reader and writer, so that messages skip the others at no cost. */
  protected route(): void {
    for (let link = this.tail; link !== this.head; link = link.previous) {
      link.previous.reader = link.handler.onRead ? link : link.reader;
    }
    for (let link = this.head; link !== this.tail; link = link.next) {
      link.next.writer = link.handler.onWrite ? link : link.writer;
      // A decoder that states no rules begins a protocol of its own.
      const { protocolRules, streamOffset } = link.handler;
      const isDecoder = streamOffset !== undefined;
      // A protocol's decoder knows which side it is on, and its encoder does not.
      link.next.nearestRules =
        isDecoder || (protocolRules && protocolRules.name !== link.nearestRules?.name)
          ? protocolRules
          : link.nearestRules;
    }
    const watchers = this.links().filter((link) => link.handler.onReadComplete);
    // `filter` leaves room to grow, which every idle connection would pay for.
    this.#readWatchers = watchers.length > 0 ? watchers.slice() : NO_LINKS;
  }
}
