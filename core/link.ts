import { isBytes } from '../buffer/bytes.js';
import type { Channel, LivePipeline } from '../pipeline/channel.js';
import { toError } from '../pipeline/codec-error.js';
import { type Context, isPromise, kindOf } from '../pipeline/handler.js';
import { introducedFor, ownsKind, type ProtocolRules } from '../pipeline/protocol-rules.js';
import type { Timer } from '../pipeline/timer.js';
import { Gate } from './gate.js';
import type { Backlog } from './phases.js';
import { LazyTimer, type TimerOwner } from './timers.js';

const NOBODY: readonly Link[] = [];

/** One link of a pipeline, which is its handler's context. To the gate it adds what goes toward the wire. */
export class Link extends Gate implements Context, TimerOwner {
  /** The nearest link before this with an `onWrite`. */
  writer: Link = this;
  /** Those of the nearest codec. */
  rules: ProtocolRules | undefined;
  /** The last kind that was found to be theirs. */
  ownKind: string | undefined;
  timers: Set<LazyTimer> | undefined;
  heldOutput = 0;
  #readsAhead = false;
  /** Set while this handler owes a reply. */
  #waitingForReply: readonly Link[] | undefined;

  protected get context(): Context {
    return this;
  }

  get channel(): Channel {
    return this.host;
  }

  get pipeline(): LivePipeline {
    return this.host.pipeline;
  }

  get heldBytes(): number {
    let bytes = (this.handler.heldBytes ?? 0) + this.heldOutput;
    for (const message of this.heldMessages()) if (isBytes(message)) bytes += message.length;
    return bytes;
  }

  get heldMemory(): number {
    const { handler } = this;
    const own = handler.heldMemory ? handler.heldMemory(this) : handler.heldBytes;
    // A handler's mistake must not upset the count for every other connection.
    return (own !== undefined && own > 0 && own < Infinity ? own : 0) + this.queuedMemory;
  }

  write(message: unknown): void {
    const writer = this.writer;
    if (writer.membership === 'member') {
      const result: unknown = writer.handler.onWrite?.(message, writer);
      if (result !== undefined && isPromise(result)) writer.track(result, 'writes');
    } else if (writer !== this) writer.write(message);
  }

  writeShared(memory: Uint8Array, start: number, end: number): void {
    const { output } = this.host;
    if (!(start >= 0 && start <= end && end <= memory.length))
      throw new RangeError(`${start} to ${end} is outside the array`);
    const isAtWire = this.writer === this.writer.previous;
    if (!isAtWire || !output.writeShared(memory, start, end)) this.write(output.copy(memory, start, end));
  }

  canWrite(message: unknown): boolean {
    const writer = this.writer;
    if (writer === this) return false;
    return (writer.membership === 'member' && writer.handler.takes?.(message)) || writer.canWrite(message);
  }

  discard(message: unknown): void {
    for (let link: Link = this; link !== link.previous; ) {
      const earlier = link.previous;
      if (earlier.handler.onDiscard) earlier.guard(() => earlier.handler.onDiscard?.(message, earlier));
      link = earlier;
    }
  }

  flush(): void {
    this.host.output.flush();
  }

  end(): void {
    this.request('onEndOutput');
  }

  refuseWrites(): void {
    this.host.output.refuseWrites();
  }

  close(error?: Error): void {
    if (error !== undefined) this.host.life.blame(toError(error));
    if (error === undefined || !this.shutForLaterWork()) this.request('onClose');
  }

  refuseHalfOpen(): void {
    this.host.life.allowsHalfOpen = false;
  }

  setOwesReply(owesReply: boolean): void {
    const waiting = this.#waitingForReply;
    if (owesReply === (waiting !== undefined)) return;
    const { work } = this.host;
    this.#waitingForReply = owesReply ? NOBODY : undefined;
    work.replies += owesReply ? 1 : -1;
    if (waiting === undefined) return;
    work.finished++;
    for (const link of waiting) link.resume();
    this.host.turns.settleSoon();
  }

  awaitReplies(message: unknown): boolean {
    if (this.host.work.replies === 0) return false;
    let later = this.next;
    while (later.#waitingForReply === undefined && later !== later.next) later = later.next;
    if (later.#waitingForReply === undefined) return false;
    later.#waitingForReply = later.#waitingForReply.concat(this);
    this.postpone({ message });
    return true;
  }

  readAhead(readsAhead: boolean): void {
    if (readsAhead === this.#readsAhead) return;
    this.#readsAhead = readsAhead;
    this.host.outlet.addReadingAhead(readsAhead ? 1 : -1);
  }

  holdOutput(bytes: number): void {
    const change = (this.membership === 'gone' ? 0 : bytes) - this.heldOutput;
    this.heldOutput += change;
    if (change !== 0) this.host.output.addHeld(change);
  }

  rulesFor(message: unknown): ProtocolRules | undefined {
    const kind = kindOf(message);
    if (kind === undefined || kind === this.ownKind) return this.rules;
    if (this.rules && ownsKind(this.rules, kind)) {
      this.ownKind = kind;
      return this.rules;
    }
    for (let link = this.previous; link !== link.previous; link = link.previous) {
      const rules = link.handler.protocolRules;
      if (rules && ownsKind(rules, kind)) return rules;
    }
    return introducedFor(kind) ?? this.rules;
  }

  timer(onExpiry: () => void): Timer {
    return new LazyTimer(this, this.host.clock, onExpiry);
  }

  expire(onExpiry: () => void): void {
    this.host.turns.run(() => this.isAlive && this.guard(onExpiry));
  }

  countBacklog(backlog: Backlog): void {
    const isDecoder = this.handler.streamOffset !== undefined;
    if (isDecoder && this.isStalled) backlog.bytes += this.heldBytes - this.heldOutput;
    else backlog.messages += this.heldMessages().length;
  }

  leave(): void {
    this.membership = 'gone';
    this.updateFlow(true);
    this.disposeTimers();
    this.guard(() => this.handler.onRemoved?.(this));
    this.holdOutput(0);
    this.setOwesReply(false);
    this.readAhead(false);
    this.release();
    this.passHeld();
  }

  disposeTimers(): void {
    for (const timer of this.timers ?? []) timer.dispose();
    this.timers = undefined;
  }
}
