import { type CodecError, channelError, replyInDoubt, skippedMessage } from '../../pipeline/codec-error.js';
import { kindOf } from '../../pipeline/handler.js';
import {
  ownsKind,
  type PendingCall,
  type ProtocolRules,
  type ReplyMatcher,
} from '../../pipeline/protocol-rules.js';
import { show } from '../../support/options.js';
import { Queue } from '../../support/queue.js';
import type { Call } from './call.js';

/** The rules that matching uses. A `CallHandler`'s options replace the codec's. */
export type MatchRules = Partial<ProtocolRules> & { isReply?(message: unknown): boolean };

export interface Matcher extends ReplyMatcher {
  /** Returns what a call writes, or throws to refuse it. */
  prepare?(request: unknown): unknown;
  /**
   * Returns whether a call took the error. `isWhole` is whether what was skipped is all of one message, and `isList`
   * whether `error.skipped` is only an item of it.
   */
  skipped?(error: CodecError, isWhole: boolean, isList: boolean): boolean;
  /** Whether a plain write may leave before calls that wait. */
  mayOvertake?(request: unknown): boolean;
  readonly isOutOfIds?: boolean;
  /** Frees the place of a call that has had no reply, and returns true, if later replies can do without it. */
  forget?(call: Call): boolean;
}

/** A stream that has lost a message must not pass for whole. Returns whether it took the error. */
function breakStream(pending: PendingCall | undefined, error: CodecError): boolean {
  const call = pending as Call | undefined;
  const isStream = call?.caller?.isStream === true;
  if (isStream) call.abort(error);
  return isStream;
}

function skipInDoubt(error: CodecError): Error {
  return replyInDoubt(`something was skipped that may or may not be a reply (${error.message})`, error);
}

/** Each reply answers the oldest request. */
export class OrderMatcher implements Matcher {
  readonly #rules: MatchRules;
  readonly #calls = new Queue<PendingCall | undefined>();
  /** Whether the latest request was begun by a plain write of its head, so that a call may finish it. */
  #isWriteOpen = false;

  constructor(rules: MatchRules) {
    this.#rules = rules;
  }

  sent(request: unknown, call: PendingCall | undefined): void {
    const expectsReply = this.#rules.expectsReply?.(request);
    const part = this.#rules.partOf?.(request);
    const finishesWrite = this.#isWriteOpen && call !== undefined && (part === 'content' || part === 'end');
    this.#isWriteOpen =
      !call && (part === 'head' ? expectsReply === true : part === 'content' && this.#isWriteOpen);
    if (finishesWrite && this.#calls.length === 0)
      throw replyInDoubt('the reply came before the call that ends its request');
    if (finishesWrite) this.#calls.replaceLast(call);
    else if (expectsReply === false) call?.resolve(undefined);
    else if (expectsReply || call) this.#calls.push(call);
  }

  received(message: unknown): boolean {
    if (this.#calls.length === 0) return false;
    const call = this.#calls.peek();
    const role = this.#rules.roleOf?.(message) ?? 'reply';
    if (this.#rules.isReply ? this.#rules.isReply(message) : role === 'reply')
      this.#calls.shift()?.resolve(message);
    else if (role === 'interim') call?.interim(message);
    else return false;
    return call !== undefined;
  }

  mayOvertake(request: unknown): boolean {
    return this.#rules.expectsReply?.(request) === false;
  }

  skipped(error: CodecError, isWhole: boolean, isList: boolean): boolean {
    const { roleOf, isReply } = this.#rules;
    if (this.#calls.length === 0) return false;
    const role = roleOf ? skippedMessage(error) && this.#rules.roleOf?.(skippedMessage(error)) : 'reply';
    // Rules that know only whole replies say the same of a reply's head or item as of anything else.
    const isKnown =
      (role === 'push' || (role === 'interim' && !isList)) &&
      !this.#isDefaultRole(role, skippedMessage(error), isList);
    if (isKnown) return role === 'interim' && breakStream(this.#calls.peek(), error);
    if (!isWhole || role !== 'reply' || isReply) throw skipInDoubt(error);
    const call = this.#calls.shift();
    call?.reject(error);
    return call !== undefined;
  }

  #isDefaultRole(role: string, skipped: unknown, isList: boolean): boolean {
    const rules = this.#rules;
    if ((kindOf(skipped) === undefined && !isList) || rules.partOf?.(skipped)) return false;
    try {
      return rules.roleOf?.({ kind: `${rules.name}.unknown` }) === role;
    } catch {
      return false;
    }
  }
}

/** Each reply names its request. */
export class IdMatcher implements Matcher {
  readonly #rules: MatchRules;
  readonly #needsIds: boolean;
  readonly #maxId: number;
  readonly #expectsReply: (request: unknown) => boolean | undefined;
  /** A plain write's id is here too, with no call, while the protocol can give a call another. */
  readonly #calls = new Map<unknown, PendingCall | undefined>();
  /** Those whose caller gave no id. A reply that has none answers the oldest. */
  readonly #unnamed = new Map<PendingCall, unknown>();
  #lastId = 0;
  #wasUnnamed = false;
  /** Whether requests have the protocol's kinds, so that a reply without one has been remade by another handler. */
  #hasKinds = false;

  constructor(
    rules: MatchRules,
    needsIds: boolean,
    maxId: number,
    expectsReply?: MatchRules['expectsReply'],
  ) {
    this.#rules = rules;
    this.#needsIds = needsIds;
    this.#maxId = maxId;
    this.#expectsReply = expectsReply ?? ((request) => rules.expectsReply?.(request));
  }

  get isOutOfIds(): boolean {
    return this.#calls.size >= this.#maxId;
  }

  mayOvertake(): boolean {
    return true;
  }

  forget(call: Call): boolean {
    if (call.id === undefined) return false;
    if (this.#calls.get(call.id) === call) this.#calls.delete(call.id);
    this.#unnamed.delete(call);
    return true;
  }

  prepare(given: unknown): unknown {
    const rules = this.#rules;
    let request = given;
    let id = rules.requestId?.(request);
    this.#wasUnnamed = id === undefined;
    // In some protocols it is the id that asks for a reply.
    const getsNoReply = this.#expectsReply(given) === false;
    if (
      getsNoReply &&
      (id !== undefined || !rules.withId || this.#expectsReply(rules.withId(given, 1)) === false)
    )
      return given;
    // One more try than there are ids in use finds a free one, if `withId` has any.
    for (
      let tries = this.#calls.size;
      tries >= 0 && (id === undefined || this.#calls.has(id)) && rules.withId;
      tries--
    ) {
      this.#lastId = (this.#lastId % this.#maxId) + 1;
      request = rules.withId(given, this.#lastId);
      const last = id;
      id = rules.requestId?.(request);
      if (id === last) break;
    }
    if (id === undefined && this.#needsIds)
      throw new TypeError('requestId gave no id for this call; write what has no reply');
    if (!this.#calls.has(id)) return request;
    throw channelError('channel.call-id-in-use', `A call with the id ${show(id)} is still unanswered`);
  }

  sent(request: unknown, call: PendingCall | undefined): void {
    if (!call && !this.#rules.withId) return;
    if (this.#expectsReply(request) === false) {
      call?.resolve(undefined);
      return;
    }
    const id = this.#rules.requestId?.(request);
    if (call) (call as Call).id = id;
    this.#hasKinds ||= this.#isOwn(request);
    if (!call && this.#calls.get(id)) throw replyInDoubt(`a write has the id ${show(id)} of a pending call`);
    if (id !== undefined) this.#calls.set(id, call);
    if (call && this.#wasUnnamed) this.#unnamed.set(call, id);
  }

  received(message: unknown): boolean {
    if (this.#rules.isReply?.(message) === false) return false;
    if (this.#rules.roleOf?.(message) === 'interim') {
      const call = this.#calls.get(this.#rules.replyId?.(message));
      call?.interim(message);
      return call !== undefined;
    }
    const calls = this.#take(message);
    for (const call of calls) call.resolve(message);
    return calls.length > 0;
  }

  skipped(error: CodecError, isWhole: boolean): boolean {
    const isKnown = isWhole && skippedMessage(error) !== undefined;
    if (!isKnown && [...this.#unnamed.values()].includes(undefined)) throw skipInDoubt(error);
    if (isKnown && this.#breaksStream(error)) return true;
    const calls = isKnown ? this.#takeSkipped(skippedMessage(error)) : [];
    for (const call of calls) call.reject(error);
    return calls.length > 0;
  }

  #isOwn(message: unknown): boolean {
    return this.#rules.name !== undefined && ownsKind(this.#rules as ProtocolRules, kindOf(message));
  }

  #oldestWithoutId(): PendingCall | undefined {
    for (const [call, id] of this.#unnamed) if (id === undefined) return call;
    return undefined;
  }

  #breaksStream(error: CodecError): boolean {
    try {
      const isInterim = this.#rules.roleOf?.(skippedMessage(error)) === 'interim';
      return isInterim && breakStream(this.#calls.get(this.#rules.replyId?.(skippedMessage(error))), error);
    } catch {
      return false;
    }
  }

  #takeSkipped(head: unknown): PendingCall[] {
    try {
      return this.#rules.roleOf?.(head) === 'interim' ? [] : this.#take(head);
    } catch {
      // A program's own `replyId` may need the body.
      return [];
    }
  }

  /** Removes and returns the calls that a message answers. */
  #take(message: unknown): PendingCall[] {
    const rules = this.#rules;
    if (rules.roleOf?.(message) === 'push') return [];
    const id =
      this.#hasKinds && !this.#isOwn(message) ? this.#calls.keys().next().value : rules.replyId?.(message);
    // An encoder after the codec may have given a request the id that could not be seen here.
    let calls = [this.#calls.has(id) ? this.#calls.get(id) : this.#oldestWithoutId()];
    if (id !== undefined) this.#calls.delete(id);
    else if (rules.refusalOf?.(message) === undefined) calls = [this.#unnamed.keys().next().value];
    else {
      calls = [...new Set([...this.#calls.values(), ...this.#unnamed.keys()])];
      this.#calls.clear();
    }
    const taken = calls.filter((call) => call !== undefined);
    for (const call of taken) {
      this.#calls.delete(this.#unnamed.get(call));
      this.#unnamed.delete(call);
    }
    return taken;
  }
}
