import {
  type CodecError,
  channelError,
  replyInDoubt,
  skippedMessage,
  toError,
} from '../../pipeline/codec-error.js';
import { type Context, kindOf } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { escapeText, quote } from '../../support/escape.js';
import { LinkedList } from '../../support/linked-list.js';
import type { Settings } from '../../support/options.js';
import type { Call, Caller } from './call.js';
import { LateReplies } from './late-replies.js';
import { IdMatcher, type Matcher, OrderMatcher } from './matchers.js';
import type { OPTIONS } from './options.js';
import { ReplyStream } from './reply-stream.js';

const LONGEST_REFUSAL = 200;
const UNANSWERED = 'The channel closed before the reply came';

/** The calls of one connection that have been sent, and the way in of their replies. */
export class PendingCalls {
  /** Why no more calls can be made. */
  failure: Error | undefined;
  readonly #ctx: Context;
  readonly #settings: Settings<typeof OPTIONS>;
  readonly #onRoom: (failure?: Error) => void;
  readonly #sent = new LinkedList<Call>();
  #rules: ProtocolRules | undefined;
  #matcher: Matcher | undefined;
  #late: LateReplies | undefined;
  /** How many callers are waiting, and how many there have been. */
  #callers = 0;
  #callsMade = 0;
  /** The peer's last message, if that was a refusal. */
  #refusal: string | undefined;
  #hasPeerEnded = false;
  /** The heads that have been read and not ended, and who gets their parts. */
  #openHeads = 0;
  #partsTo: ReplyStream | 'next' | 'nobody' = 'next';
  readonly #fullStreams = new Set<ReplyStream>();

  /** `onRoom` is told when a place is freed with no reply, or when none will come any more. */
  constructor(ctx: Context, settings: Settings<typeof OPTIONS>, onRoom: (failure?: Error) => void) {
    this.#ctx = ctx;
    this.#settings = settings;
    this.#onRoom = onRoom;
  }

  get size(): number {
    return this.#sent.size;
  }

  get isOutOfIds(): boolean {
    return this.#matcher?.isOutOfIds === true;
  }

  partOf(message: unknown): 'head' | 'content' | 'end' | undefined {
    return (this.#rules ?? this.#ctx.rulesFor(message))?.partOf?.(message);
  }

  /** The codec can change, as after an upgrade, while no call is pending. */
  matcherFor(request: unknown): Matcher {
    if (this.#matcher && this.size > 0) return this.#matcher;
    const ctx = this.#ctx;
    const rules = ctx.rulesFor(undefined) ?? ctx.rulesFor(request);
    if (this.#matcher && (rules === this.#rules || !rules)) return this.#matcher;
    const { isReply, expectsReply, requestId, replyId, maxId } = this.#settings;
    this.#rules = rules;
    if (requestId) this.#matcher = new IdMatcher({ isReply, expectsReply, requestId, replyId }, true, maxId);
    else if (rules?.requestId && !isReply && !rules.matchReplies)
      this.#matcher = new IdMatcher(rules, false, maxId, expectsReply);
    else if (isReply || expectsReply)
      this.#matcher = new OrderMatcher({
        name: rules?.name,
        isReply,
        expectsReply,
        roleOf: rules?.roleOf?.bind(rules),
      });
    else
      this.#matcher = rules?.matchReplies?.((message) => ctx.emit(message)) ?? new OrderMatcher(rules ?? {});
    return this.#matcher;
  }

  makeStream(signal: AbortSignal | undefined): ReplyStream {
    const host = {
      count: (message: unknown) => this.#ctx.countInService(message),
      changed: (stream: ReplyStream): void => {
        this.#fullStreams[stream.isFull ? 'add' : 'delete'](stream);
        this.#updatePause();
      },
    };
    return new ReplyStream(host, () => this.#callsMade, signal);
  }

  /** Writes a request, and throws if it is refused. */
  send(request: unknown, call: Call | undefined, matcher: Matcher): void {
    const ctx = this.#ctx;
    let prepared = request;
    try {
      if (call && matcher.prepare) prepared = matcher.prepare(request);
    } catch (refused) {
      ctx.discard(request);
      throw refused;
    }
    ctx.write(prepared);
    if (call) {
      call.sentAfter = ctx.channel.readCount;
      this.#sent.push(call);
    } else if (!ctx.channel.acceptsWrites) return;
    try {
      matcher.sent(prepared, call);
    } catch (doubt) {
      this.fail(toError(doubt));
    }
    if (this.failure) call?.reject(this.failure);
    else if (this.#hasPeerEnded) call?.abort(this.closedError(UNANSWERED));
  }

  /** A caller has begun to wait, unless it has its answer already. */
  awaited(call: Call): void {
    this.#callsMade++;
    if (!call.caller) return;
    call.isAwaited = true;
    // A loop over the pushes may be the very code that awaits a reply, so they must not hold it up.
    if (++this.#callers === 1) this.#ctx.readAhead(true);
    if (this.#fullStreams.size > 0) this.#updatePause();
  }

  answered(call: Call, caller: Caller | undefined, reply: unknown): void {
    this.#release(call);
    if (call.sentAfter < 0) return;
    this.#sent.remove(call);
    if (this.#openHeads > 0)
      this.#partsTo = caller instanceof ReplyStream ? caller : caller ? 'next' : 'nobody';
    if (caller instanceof ReplyStream) caller.isInParts = this.#openHeads > 0;
    if (reply === undefined) return;
    if (caller) this.#late?.endRun();
    else {
      // A streamed reply that nobody reads would hold up those after it.
      this.#ctx.discard(reply);
      this.#late?.cameLate(call);
    }
  }

  abandoned(call: Call): void {
    this.#release(call);
    if (call.sentAfter < 0 || this.#hasPeerEnded) return;
    this.#late ??= new LateReplies(this.#ctx, this.#settings.lateReplyTimeout, (late) => this.#expire(late));
    this.#late.add(call);
  }

  receive(message: unknown): void {
    const rules = this.#rules ?? this.#ctx.rulesFor(message);
    const part = this.#settings.isReply ? undefined : rules?.partOf?.(message);
    if (this.#openHeads > 0) {
      this.#receivePart(message, part);
      return;
    }
    if (part && this.size > 0 && (part !== 'head' || rules?.matchReplies)) {
      const kind = quote(String(kindOf(message)));
      throw new Error(
        `CallHandler takes whole replies, but was given a ${kind} part: add an aggregator before it`,
      );
    }
    if (part === 'head' && !rules?.matchReplies) [this.#openHeads, this.#partsTo] = [1, 'nobody'];
    if (this.#matcher?.received(message)) this.#refusal = undefined;
    else {
      this.#partsTo = 'next';
      this.#refusal = rules?.refusalOf?.(message);
      this.#ctx.emit(message);
    }
  }

  /** Returns whether a call took the error. */
  skip(error: CodecError): boolean {
    const [ctx, matcher] = [this.#ctx, this.#matcher];
    // A protocol's own rules know its heads, whatever stands between.
    const rules = skippedMessage(error) === undefined ? undefined : ctx.rulesFor(skippedMessage(error));
    const isHead = matcher instanceof IdMatcher && rules?.partOf?.(skippedMessage(error)) === 'head';
    const isWhole = this.#openHeads === 0 && (isHead || isLastToJoin(error.handler, ctx));
    const isList = ctx.pipeline.get(error.handler ?? '')?.joinsLists === true;
    if (typeof this.#partsTo === 'object') this.#partsTo.reject(error);
    if (matcher?.skipped) return matcher.skipped(error, isWhole, isList);
    if (this.size > 0) throw replyInDoubt(`a message was skipped (${error.message})`, error);
    return false;
  }

  /** No reply can come for a call that was written after the last read, though earlier ones may be on their way. */
  peerEnded(): void {
    if (this.failure) return;
    const { readCount } = this.#ctx.channel;
    const error = this.closedError(UNANSWERED);
    this.#hasPeerEnded = true;
    for (const call of this.#sent.toArray()) if (call.sentAfter === readCount) call.abort(error);
    this.#onRoom(error);
  }

  /** Nothing more can be matched. The error is the channel's, and is passed on unless a caller hears of it. */
  fail(error: Error): void {
    const isHeard = this.#sent.toArray().some((call) => call.caller) || typeof this.#partsTo === 'object';
    this.#rejectAll(
      error,
      this.#refusal === undefined ? error : this.closedError('The channel failed', error),
    );
    if (!isHeard) this.#ctx.emitError(error);
    this.#ctx.close(error);
  }

  close(): void {
    this.#rejectAll(this.closedError(UNANSWERED));
  }

  closedError(text: string, cause?: Error): Error {
    const refusal = this.#refusal?.slice(0, LONGEST_REFUSAL);
    return channelError(
      'channel.closed',
      refusal ? `${text}; the peer had said: ${escapeText(refusal)}` : text,
      cause,
    );
  }

  #receivePart(message: unknown, part: string | undefined): void {
    const taker = this.#partsTo;
    this.#openHeads += part === 'head' ? 1 : part === 'end' ? -1 : 0;
    if (this.#openHeads === 0) this.#partsTo = 'next';
    if (taker === 'next') this.#ctx.emit(message);
    else if (taker !== 'nobody') {
      taker.onInterim(message);
      if (this.#openHeads === 0) taker.end();
    }
  }

  #release(call: Call): void {
    if (!call.isAwaited) return;
    call.isAwaited = false;
    if (--this.#callers === 0) this.#ctx.readAhead(false);
    if (this.#fullStreams.size > 0) this.#updatePause();
  }

  /** A stream's loop may itself await a call that it has made, whose reply lies behind the stream's. */
  #updatePause(): void {
    const holds = ({ lastEarlierCall, call }: ReplyStream): boolean =>
      lastEarlierCall >= this.#callsMade || this.#callers <= (call?.isAwaited ? 1 : 0);
    if ([...this.#fullStreams].some(holds)) this.#ctx.pause();
    else this.#ctx.resume();
  }

  #expire(call: Call): void {
    const matcher = this.#matcher;
    if (matcher?.forget?.(call)) {
      call.resolve(undefined);
      this.#onRoom();
    } else
      this.fail(replyInDoubt(`an aborted call has had no reply for ${this.#settings.lateReplyTimeout} ms`));
  }

  #rejectAll(failure: Error, rejection: Error = failure): void {
    this.failure ??= failure;
    this.#matcher = undefined;
    if (typeof this.#partsTo === 'object') this.#partsTo.reject(rejection);
    [this.#openHeads, this.#partsTo] = [0, 'next'];
    for (const call of this.#sent.toArray()) call.reject(rejection);
    this.#onRoom(rejection);
  }
}

/** What a handler skips is a whole message unless a later one, which keeps state, may join it with others. */
function isLastToJoin(name: string | undefined, ctx: Context): boolean {
  const { names } = ctx.pipeline;
  return names.slice(names.indexOf(name ?? '') + 1, names.indexOf(ctx.name)).every((later) => {
    const handler = ctx.pipeline.get(later);
    return !handler?.onRead || handler.sharable === true;
  });
}
