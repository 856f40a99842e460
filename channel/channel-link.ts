import { isBytes } from '../buffer/bytes.js';
import { Scale } from '../buffer/weigh.js';
import type { Channel, LivePipeline } from '../pipeline/channel.js';
import type { Context } from '../pipeline/handler.js';
import type { Timer } from '../pipeline/timer.js';
import { AsyncLink } from './async-link.js';
import { type Backlog, CLOSED } from './phases.js';
import { keptPlace } from './report.js';
import { LazyTimer, type TimerOwner } from './timers.js';

const NOBODY: readonly ChannelLink[] = [];
/** What a queued piece of output takes beside its bytes, with its closure or its record. */
const HELD_WRITE_MEMORY = 512;

/** A handler's context on a channel. To an asynchronous link it adds owed replies, held output and timers. */
export class ChannelLink extends AsyncLink implements Context, TimerOwner {
  timers: LazyTimer[] | undefined;
  #heldOutput = 0;
  /** About how many writes that is. */
  #heldWrites = 0;
  #readsAhead = false;
  /** Set while this handler owes a reply. */
  #waitingForReply: readonly ChannelLink[] | undefined;
  /** Set while a removed handler keeps its place. */
  #notice: 'running' | 'over' | undefined;

  protected get context(): Context {
    return this;
  }

  get channel(): Channel {
    return this.host;
  }

  get pipeline(): LivePipeline {
    return this.host.pipeline;
  }

  get isAlive(): boolean {
    return this.membership !== 'gone' && this.host.phase !== CLOSED;
  }

  get holdsInput(): boolean {
    return this.handler.holdsInput === true || this.hasArrivals;
  }

  /** Whether input here would move on if nothing were paused. */
  get isStalled(): boolean {
    return (
      (this.hasArrivals && this.inbox?.peek() !== 'end') ||
      (!this.canEmit && this.handler.holdsInput === true)
    );
  }

  get heldBytes(): number {
    let bytes = (this.handler.heldBytes ?? 0) + this.#heldOutput;
    for (const message of this.#heldMessages()) if (isBytes(message)) bytes += message.length;
    return bytes;
  }

  override get heldMemory(): number {
    return super.heldMemory + (this.inbox?.heldMemory ?? 0) + HELD_WRITE_MEMORY * this.#heldWrites;
  }

  override get heldOutsideHeap(): number {
    return super.heldOutsideHeap + (this.inbox?.heldOutsideHeap ?? 0);
  }

  /** Whether a removed handler must still hold back what is behind it. It may be waiting for that, so not for long. */
  keepsPlace(): boolean {
    if (this.#notice === 'over' || !(this.isWorking || this.handler.keepsPlace)) return false;
    const { life, pipeline } = this.host;
    if (this.#notice) return true;
    this.#notice = 'running';
    this.timer(() => {
      this.#notice = 'over';
      this.host.report(keptPlace(this.name, life.patience));
      pipeline.wakeSoon();
    }).start(life.patience);
    return true;
  }

  override nextJoiner(kind: string, length: number): Context | undefined {
    // While a reply is owed, an aggregator holds the next head back.
    return this.host.work.serialReplies > 0 ? undefined : super.nextJoiner(kind, length);
  }

  override resume(): void {
    if (this.#notice === 'running') this.host.pipeline.wakeSoon();
    super.resume();
  }

  weigh(message: unknown): number {
    return new Scale().weigh(message);
  }

  countInService(message: unknown): () => void {
    return this.host.limits?.serve(message, 0) ?? (() => {});
  }

  writeShared(memory: Uint8Array, start: number, end: number): void {
    const { output } = this.host;
    if (!(start >= 0 && start <= end && end <= memory.length))
      throw new RangeError(`${start} to ${end} is outside the array`);
    const isAtWire = this.writer === this.writer.previous;
    if (!isAtWire || !output.writeShared(memory, start, end)) this.write(output.copy(memory, start, end));
  }

  flush(): void {
    this.host.output.flush();
  }

  refuseWrites(): void {
    this.host.output.refuseWrites();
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
    if (this.handler.isConcurrent !== true) work.serialReplies += owesReply ? 1 : -1;
    if (waiting === undefined) return;
    work.finished++;
    for (const link of waiting) link.resume();
    this.host.turns.settleSoon();
  }

  awaitReplies(message: unknown, isSilent = false): boolean {
    const { work } = this.host;
    if ((isSilent ? work.serialReplies : work.replies) === 0) return false;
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

  holdOutput(given: number): void {
    const bytes = this.membership === 'gone' ? 0 : given;
    const change = bytes - this.#heldOutput;
    if (change === 0) return;
    // More is one more write, and less frees the writes in proportion.
    this.#heldWrites =
      change > 0 ? this.#heldWrites + 1 : Math.ceil((this.#heldWrites * bytes) / this.#heldOutput);
    this.#heldOutput = bytes;
    this.host.output.addHeld(change);
    this.host.turns.settleSoon();
  }

  timer(onExpiry: () => void): Timer {
    return new LazyTimer(this, this.host.clock, onExpiry);
  }

  expire(onExpiry: () => void): void {
    this.host.turns.run(() => this.isAlive && this.guard(onExpiry));
  }

  countBacklog(backlog: Backlog): void {
    const isDecoder = this.handler.streamOffset !== undefined;
    if (isDecoder && this.isStalled) backlog.bytes += this.heldBytes - this.#heldOutput;
    else backlog.messages += this.#heldMessages().length;
  }

  override leave(): void {
    this.#notice = undefined;
    super.leave();
    this.disposeTimers();
    this.holdOutput(0);
    this.setOwesReply(false);
    this.readAhead(false);
    this.passHeld();
  }

  disposeTimers(): void {
    for (const timer of this.timers ?? []) timer.dispose();
    this.timers = undefined;
  }

  #heldMessages(): unknown[] {
    const arrivals = this.inbox?.toArray() ?? [];
    return arrivals.flatMap((arrival) =>
      arrival !== 'end' && 'message' in arrival ? [arrival.message] : [],
    );
  }
}
