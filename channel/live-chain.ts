import { Chain } from '../core/chain.js';
import type { AnyHandler, HandlerDescription, LivePipeline } from '../pipeline/channel.js';
import type { Handler } from '../pipeline/handler.js';
import { type PipelineOf, type Stage, stagesOf, toStage, uniqueName } from '../pipeline/pipeline.js';
import { quote } from '../support/escape.js';
import { ChannelLink } from './channel-link.js';
import type { LinkHost } from './link-host.js';
import type { Backlog } from './phases.js';

/** Marks where handlers were removed, so that what they emit or write later starts from the right place. */
const GAP: Stage = { handler: {}, name: '' };

/** The chain of a channel, which can be changed while it runs. */
export class LiveChain extends Chain<LinkHost, ChannelLink> implements LivePipeline {
  #isTelling = false;

  constructor(host: LinkHost, head: Handler, stages: readonly Stage[], tail: Handler) {
    super(host, ChannelLink, head, stages, tail);
  }

  /** The names of the handlers that have promises under way. */
  get promisers(): string[] {
    return this.links().flatMap((link) => (link.hasPromises ? [link.name] : []));
  }

  get emitted(): number {
    return this.links().reduce((sum, link) => sum + link.emitted, 0);
  }

  get isStalled(): boolean {
    return this.links().some((link) => link.isStalled) || this.tail.isStalled;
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
    if (!this.host.phase.delivers) return this;
    const old = this.links();
    for (const link of old.slice(old.indexOf(first))) link.membership = 'leaving';
    const links = stages.map((stage) =>
      this.#add({ ...stage, name: uniqueName(stage.name, this.names) }, this.tail.previous),
    );
    this.route();
    this.wakeSoon();
    this.start(links);
    return this;
  }

  describe(): HandlerDescription[] {
    return this.memberLinks().map(({ name, heldBytes }) => ({ name, heldBytes }));
  }

  countBacklog(backlog: Backlog): void {
    for (const link of [...this.links(), this.tail]) link.countBacklog(backlog);
  }

  releaseSpareMemory(): void {
    for (const link of this.links()) link.handler.releaseSpareMemory?.();
  }

  writabilityChanged(): void {
    for (const link of this.links()) link.callHook('onWritabilityChanged');
  }

  tellUnhandled(error: Error): void {
    for (const link of this.links()) {
      // Its own failure would come back here.
      if (this.#isTelling || link.membership !== 'member' || !link.handler.onUnhandledError) continue;
      this.#isTelling = true;
      link.guard(() => link.handler.onUnhandledError?.(error, link));
      this.#isTelling = false;
    }
  }

  override passHeld(): void {
    for (const link of this.links()) link.passHeld();
  }

  override updateFlow(): void {
    super.updateFlow();
    this.host.turns.settleSoon();
  }

  protected override wake(link: ChannelLink): void {
    if (link.membership !== 'leaving') link.wake();
    else if (!link.keepsPlace()) this.#unlink(link);
  }

  override links(): ChannelLink[] {
    const links = super.links();
    return links.some(isGap) ? links.filter((link) => !isGap(link)) : links;
  }

  protected override memberLinks(): ChannelLink[] {
    return this.links().filter((link) => link.membership !== 'leaving');
  }

  #find(target: string | AnyHandler): ChannelLink {
    const found = this.memberLinks().find(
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

  #add(stage: Stage, previous: ChannelLink): ChannelLink {
    return this.linkAfter(new ChannelLink(this.host, stage), previous);
  }

  #insert(stage: Stage, previous: ChannelLink): this {
    if (!this.host.phase.delivers) return this;
    const link = this.#add(stage, previous);
    this.route();
    this.updateFlow();
    this.start([link]);
    return this;
  }

  /** Gaps that meet become one, so a pipeline that keeps changing does not grow. */
  #unlink(link: ChannelLink): void {
    link.leave();
    const gap = [link.previous, link.next].find(isGap) ?? this.#add(GAP, link.previous);
    gap.membership = 'gone';
    replaceBy(link, gap);
    if (isGap(gap.next)) replaceBy(gap.next, gap);
    this.route();
    this.updateFlow();
  }
}

function isGap(link: ChannelLink): boolean {
  return link.handler === GAP.handler;
}

function replaceBy(link: ChannelLink, gap: ChannelLink): void {
  link.previous.next = link.next;
  link.next.previous = link.previous;
  link.previous = link.next = link.reader = link.writer = gap;
}
