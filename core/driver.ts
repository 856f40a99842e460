import type { Channel, LivePipeline } from '../pipeline/channel.js';
import { type Context, type Handler, refusePromise } from '../pipeline/handler.js';
import { type Source, stagesOfSource } from '../pipeline/pipeline.js';
import { Queue } from '../support/queue.js';
import { Chain } from './chain.js';
import type { Host, Phase } from './host.js';
import { Link } from './link.js';

const OPEN: Phase = { decodes: true, delivers: true };
const CLOSED: Phase = { decodes: false, delivers: false };

export function needsChannel(name: string, reason: string, advice = 'use attach or EmbeddedChannel'): never {
  throw new TypeError(`${name} needs a channel${reason}: ${advice}`);
}

/** A link with no channel. What would need one is refused by name. */
class PlainLink extends Link<Driver> implements Context {
  protected get context(): Context {
    return this;
  }

  get channel(): Channel {
    const known = { id: 0, isOpen: this.host.isOpen, localAddress: undefined, remoteAddress: undefined };
    return this.#only('channel', known);
  }

  get pipeline(): LivePipeline {
    const chain = this.host.pipeline;
    return this.#only('pipeline', { names: chain.names, get: (name: string) => chain.get(name) });
  }

  writeShared(memory: Uint8Array, start: number, end: number): void {
    if (this.writer === this.writer.previous) this.host.writeShared(memory, start, end);
    else this.write(memory.slice(start, end));
  }

  override canWrite(message: unknown): boolean {
    return this.host.takesOutput && super.canWrite(message);
  }

  awaitReplies(): boolean {
    return false;
  }

  flush(): void {}
  refuseWrites(): void {}
  refuseHalfOpen(): void {}
  readAhead(): void {}
  readonly timer = (): never => this.#refuse('timer');
  readonly holdUntil = (work: unknown): void => this.watchResult(work);
  readonly holdOutput = (bytes: number): void => void (bytes > 0 && this.#refuse('holdOutput'));
  readonly setOwesReply = (owes: boolean): void => void (owes && this.#refuse('setOwesReply'));
  readonly countInService = (): never => this.#refuse('countInService');

  protected watchRead(result: unknown): void {
    this.watchResult(result);
  }

  protected watchResult(result: unknown): void {
    refusePromise(result, `Without a channel, ${this.name}`);
  }

  #refuse(member: string): never {
    return needsChannel(this.name, ` for ctx.${member}`);
  }

  #only<Whole>(member: string, known: object): Whole {
    return new Proxy(known, {
      get: (_, name) =>
        name in known || typeof name === 'symbol'
          ? Reflect.get(known, name)
          : this.#refuse(`${member}.${name}`),
    }) as Whole;
  }
}

/** Runs a pipeline inside its caller's calls, with no connection, promises or timers. */
export abstract class Driver implements Host {
  phase: Phase = OPEN;
  readonly isThrottled = false;
  readonly closeWaits = 0;
  readonly pipeline: Chain<Driver, PlainLink>;
  /** Whether handlers may write. */
  abstract readonly takesOutput: boolean;
  protected readonly tasks: Queue<() => void> = new Queue();

  constructor(source: Source) {
    const stages = stagesOfSource(source);
    for (const { handler, name } of stages)
      if (handler.needsChannel) needsChannel(name, '', handler.needsChannel);
    const head: Handler = { onWrite: (message) => this.write(message), onClose: () => this.close() };
    const tail: Handler = {
      onRead: (message) => this.take(message),
      onError: (error) => this.takeError(error),
      onEnd: (ctx) => ctx.close(),
    };
    this.pipeline = new Chain<Driver, PlainLink>(this, PlainLink, head, stages, tail);
  }

  abstract writeShared(memory: Uint8Array, start: number, end: number): void;
  abstract excuse(error: Error): void;
  abstract blame(error: Error): void;
  // What has passed every handler.
  protected abstract write(message: unknown): void;
  protected abstract take(message: unknown): void;
  protected abstract takeError(error: Error): void;

  get isOpen(): boolean {
    return this.phase === OPEN;
  }

  defer(task: () => void): void {
    this.tasks.push(task);
  }

  close(error?: Error): void {
    if (!this.isOpen) return;
    this.phase = CLOSED;
    this.pipeline.updateFlow();
    this.defer(() => this.pipeline.tellClosed(error, true));
  }

  protected runTasks(): void {
    while (this.tasks.length > 0) this.tasks.shift()?.();
  }
}
