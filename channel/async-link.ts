import type { Request } from '../core/gate.js';
import { Link } from '../core/link.js';
import { toError } from '../pipeline/codec-error.js';
import { type Arrival, isPromise } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { Inbox } from './inbox.js';
import type { LinkHost } from './link-host.js';
import { CLOSED } from './phases.js';
import { Promises } from './promises.js';
import { returnedReply } from './report.js';
import { currentScope, type Scope } from './scope.js';

/** The clock is looked at once in this many messages. */
const PACE_MASK = 15;
/** What a suspended async function takes, with the promises that follow it. */
const PROMISE_MEMORY = 1024;

type Scoped = Exclude<Arrival, 'end'> & { readonly scope?: Scope };

/** A link whose handler may return promises. It follows them, and has the endings wait for them. */
export abstract class AsyncLink extends Link<LinkHost> {
  declare protected inbox: Inbox<Arrival> | undefined;
  #checksResults: boolean;
  /** Set once it has closed the channel, while later handlers finish their work. */
  #isShut = false;
  #promises: Promises | undefined;
  /** The promise of `onEnd`. The close waits for it, but the handler's own `emitEnd` must not. */
  #ending: Promises | undefined;

  constructor(host: LinkHost, stage: Stage) {
    super(host, stage);
    this.paceMask = PACE_MASK;
    this.#checksResults = stage.isFunction === true;
  }

  get hasPromises(): boolean {
    return !!(this.#promises?.reads || this.#ending?.reads);
  }

  holdUntil(work: PromiseLike<unknown>): void {
    this.#track(work, 'holds');
    this.host.pipeline.updateFlow();
  }

  override close(error?: Error): void {
    if (error !== undefined) this.host.blame(toError(error));
    if (error === undefined || !this.#shutForLaterWork()) this.passRequest('onClose');
  }

  override updateFlow(isHeldLater: boolean): boolean {
    const { isWorking } = this;
    // In the background, each message can change what the channel holds.
    this.paceMask = isWorking ? 0 : PACE_MASK;
    return super.updateFlow(isHeldLater, isWorking);
  }

  /** Passes on what waits for this handler's promises to emit. */
  passHeld(): void {
    for (const arrival of this.#promises?.takeArrivals() ?? []) super.passOn(arrival);
  }

  protected get isWorking(): boolean {
    return this.#promises !== undefined && this.#promises.holds > 0;
  }

  protected override get takesMessages(): boolean {
    return this.host.phase.delivers && !this.#isShut;
  }

  protected override get isHolding(): boolean {
    return super.isHolding || (this.membership === 'member' && this.isWorking);
  }

  protected override pace(): void {
    this.host.pace();
  }

  protected override holdBack(arrival: Arrival, way: 'push' | 'unshift'): void {
    this.inbox ??= new Inbox();
    const isMessage = arrival !== 'end' && 'message' in arrival;
    this.inbox[way](isMessage ? ({ message: arrival.message, scope: currentScope() } as Scoped) : arrival);
  }

  protected override deliverNow(arrival: Arrival): void {
    const { phase, work, life, outlet } = this.host;
    if (arrival === 'end') super.deliverNow(arrival);
    else if ('error' in arrival) {
      if (this.#promises && outlet.isFatal(arrival.error)) this.#promises.passing = arrival.error;
      super.deliverNow(arrival);
    } else if (!phase.delivers) {
      if (work.reads > 0) life.dropLate();
    } else if ('scope' in arrival) (arrival.scope as Scope).runInAsyncScope(() => super.deliverNow(arrival));
    else super.deliverNow(arrival);
  }

  protected override passOn(arrival: Arrival): void {
    const isAlive = this.membership !== 'gone' && this.host.phase !== CLOSED;
    if (isAlive && this.#promises?.hold(arrival)) this.host.turns.settleSoon();
    else super.passOn(arrival);
  }

  protected override passRequest(hook: Request): void {
    if (this.#promises?.holdRequest(hook)) this.host.turns.settleSoon();
    else super.passRequest(hook);
  }

  protected watchRead(result: unknown, message: unknown, closeWaits: number): void {
    if (!isPromise(result)) {
      if (this.#checksResults) this.#checkResult(result, message);
      return;
    }
    const { work, limits } = this.host;
    const checked = this.#checksResults ? result.then((value) => this.#checkResult(value, message)) : result;
    const giveUp = this.#track(checked, 'reads', limits?.serve(message, PROMISE_MEMORY));
    if (closeWaits !== this.host.closeWaits) work.addCircular(giveUp);
  }

  protected watchResult(result: unknown, hook?: 'onEnd' | 'onError' | 'onWrite'): void {
    if (!isPromise(result)) return;
    if (hook === 'onWrite') this.#track(result, 'writes');
    else if (hook === 'onEnd') {
      this.#ending ??= new Promises(this.host.work);
      this.#track(result, 'reads', undefined, this.#ending);
    } else {
      result.then(undefined, (thrown) =>
        this.host.turns.run(() => (hook ? this.passOn({ error: toError(thrown) }) : this.fail(thrown))),
      );
    }
  }

  /** Takes no more messages, if a later handler has a promise that the close can wait for. Returns whether it has. */
  #shutForLaterWork(): boolean {
    let later = this.next;
    while (later !== later.next && !later.#promises?.reads) later = later.next;
    if (later === this || !this.handler.onRead || !later.#promises?.reads || !this.host.life.awaitWork())
      return false;
    this.#isShut = true;
    this.host.pipeline.updateFlow();
    return true;
  }

  /** A function that returns its reply, as a `DispatchHandler`'s does, would hang the peer with no word. */
  #checkResult(result: unknown, message: unknown): void {
    if (!this.#checksResults || !this.host.mayBeReply(result, message) || !this.canWrite(result)) return;
    this.#checksResults = false;
    this.host.report(returnedReply(this.name, result));
  }

  /** Counts a promise as work until it settles, or until the function that this returns is called. */
  #track(
    promise: PromiseLike<unknown>,
    kind: 'reads' | 'holds' | 'writes',
    onSettled?: () => void,
    promises = this.#ownPromises(),
  ): () => void {
    const { turns, pipeline, work } = this.host;
    let isCounted = true;
    promises.count(kind, 1);
    const uncount = (): void => {
      if (!isCounted) return;
      isCounted = false;
      work.circular?.delete(uncount);
      promises.count(kind, -1);
      if (kind === 'holds') pipeline.wakeSoon();
      if (promises.isAwaited) turns.defer(() => this.#afterPromise(promises));
      else turns.settleSoon();
    };
    const settle = (): void => {
      onSettled?.();
      uncount();
    };
    Promise.resolve(promise).then(settle, (thrown) =>
      turns.run(() => {
        settle();
        this.fail(thrown);
      }),
    );
    return uncount;
  }

  #ownPromises(): Promises {
    this.#promises ??= new Promises(this.host.work);
    return this.#promises;
  }

  #afterPromise(promises: Promises): void {
    if (promises.reads === 0) this.passHeld();
    if (promises.writes === 0) for (const request of promises.takeRequests()) this.passRequest(request);
  }
}
