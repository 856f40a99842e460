import { isBytes } from '../../buffer/bytes.js';
import { replyInDoubt } from '../../pipeline/codec-error.js';
import type { Kinded } from '../../pipeline/handler.js';
import type { PendingCall, ReplyMatcher } from '../../pipeline/protocol-rules.js';
import { Queue } from '../../support/queue.js';
import { classify, type SpecialCommand, textOf } from './commands.js';
import { checkLoginReply, itemsOf, logsIn, repeatsUnsubscription } from './quirks.js';
import { RawCommands } from './raw-commands.js';
import { errorOf, isPush } from './rules.js';

const SUBSCRIBING = /^[ps]?(?:un)?subscribe$/;
const PUBLISHED = /^[ps]?message$/;
const MONITOR_LINE = /^\d+\.\d{6} \[\d+ /;
const REFUSED_SUBSCRIPTION = /subscribe|channel|^NOAUTH|^NOPERM(?!.*(?:key|command))/i;
const ABOUT_DATA = /^(?:WRONGTYPE|NOSCRIPT|ERR (?:value|no such key|syntax))/;
/** How a server refuses CLIENT REPLY, whose success has no reply. */
const REFUSED_SILENCE = /client\|reply|'client'|'reply'|^NOAUTH/i;

type Exec = { readonly reply: unknown; readonly length: number; readonly results: unknown[] };

function isSubscribing(command: SpecialCommand | undefined): command is SpecialCommand {
  return command !== undefined && SUBSCRIBING.test(command.name);
}

/**
 * Pairs Redis's replies with commands. What a command gets depends on how those before it went, so the state
 * here is the server's at the oldest unanswered command, and only replies move it.
 */
export class RedisMatcher implements ReplyMatcher {
  // These two go in step: for each unanswered command, its call and what is special about it.
  readonly #calls = new Queue<PendingCall | undefined>();
  readonly #commands = new Queue<SpecialCommand | undefined>();
  /** A command that is being written in parts. */
  #open: { call: PendingCall | undefined; readonly words: unknown[] } | undefined;
  #raw: RawCommands | undefined;
  /** That of a command of which only some bytes have been written. */
  #rawCall: PendingCall | undefined;
  #hasLostCount = false;
  #isResp2 = true;
  #subscriptions = { channel: 0, pattern: 0, shard: 0 };
  /** How many confirmations the oldest command has had. */
  #confirmed = 0;
  /** Whether they get here, once that has shown. */
  #confirmations: 'seen' | 'taken' | undefined;
  #isMultiUnseen = false;
  /** Inside MULTI, the commands that were queued. */
  #queued: (SpecialCommand | undefined)[] | undefined;
  /** EXEC's reply, while some of its results are still to come. */
  #exec: Exec | undefined;
  #isMonitoring = false;
  #replies: 'on' | 'off' | 'skip' = 'on';
  #mayRefuseSilence = false;
  /** From the answer to SUNSUBSCRIBE until the next reply. */
  #mayRepeat = false;
  readonly #passOn: (message: unknown) => void;

  constructor(passOn: (message: unknown) => void) {
    this.#passOn = passOn;
  }

  sent(request: unknown, call: PendingCall | undefined): void {
    const kind = (request as Kinded)?.kind;
    const open = this.#open;
    this.#hasLostCount ||= this.#raw?.isMidCommand === true && !isBytes(request);
    if (call && this.#hasLostCount) throw replyInDoubt('bytes were written that are not whole commands');
    if (open) {
      if (call && open.call) throw replyInDoubt('two calls wrote parts of one command');
      open.call ??= call;
      if (kind === 'redis.bulk' || kind === 'redis.bulk-head') open.words.push(request);
      if (kind !== 'redis.aggregate-end') return;
      this.#open = undefined;
      this.#expect(open.call, classify(open.words));
    } else if (kind === 'redis.array') this.#expect(call, classify(itemsOf(request) as unknown[]));
    else if (kind === 'redis.aggregate-head') this.#open = { call, words: [] };
    else if (isBytes(request)) this.#expectRaw(request, call);
    else if (call) this.#expect(call, undefined);
  }

  mustWait(request: unknown): boolean {
    if (this.#calls.length === 0 || (request as Kinded)?.kind !== 'redis.array' || this.#open) return false;
    return logsIn(classify(itemsOf(request) as unknown[]));
  }

  received(message: unknown): boolean {
    if (this.#exec) return this.#takeResults([message], this.#exec);
    const command = this.#commands.peek();
    const isPushed = isPush(message);
    if (isPushed || this.#takesListsForPushes || (isSubscribing(command) && !this.#queued)) {
      const items = itemsOf(message);
      const type = textOf(items?.[0]) ?? '';
      if (items && SUBSCRIBING.test(type)) return this.#confirm(message, type, command);
      if (isPushed || PUBLISHED.test(type)) return false;
    }
    if (this.#isMonitoring && this.#isMonitorLine(message, command)) return false;
    if (this.#mayRefuseSilence && REFUSED_SILENCE.test(errorOf(message) ?? '')) {
      throw replyInDoubt(`the server may have refused CLIENT REPLY (${errorOf(message)})`);
    }
    this.#mayRefuseSilence = false;
    if (this.#calls.length === 0 || (this.#mayRepeat && repeatsUnsubscription(message))) return false;
    this.#mayRepeat = false;
    if (this.#replies !== 'on' && isSubscribing(command)) {
      throw replyInDoubt('a subscription was not confirmed while replies were off');
    }
    if (
      isSubscribing(command) &&
      !this.#queued &&
      !this.#calls.peek() &&
      this.#followsConfirmation(message)
    ) {
      this.#confirmations = 'taken';
      this.#answer(undefined);
      return this.received(message);
    }
    if (this.#queued) return this.#receiveInTransaction(message, command, this.#queued);
    if (!this.#isResp2 && itemsOf(message)?.some(isPush))
      throw replyInDoubt('a push came inside a reply, which may or may not count it');
    if (command && logsIn(command) && this.#calls.length > 1) checkLoginReply(command, message);
    if (command) this.#apply(command, message);
    return this.#answer(message);
  }

  /** In RESP2 a subscriber can run no command that returns data, so a list that looks like a message is one. */
  get #takesListsForPushes(): boolean {
    const { channel, pattern, shard } = this.#subscriptions;
    return this.#isResp2 && channel + pattern + shard > 0;
  }

  #expect(call: PendingCall | undefined, command: SpecialCommand | undefined): void {
    this.#calls.push(call);
    this.#commands.push(command);
    if (this.#calls.length === 1) this.#passSilent();
  }

  #expectRaw(bytes: Uint8Array, call: PendingCall | undefined): void {
    this.#raw ??= new RawCommands();
    const commands = this.#raw.add(bytes);
    this.#hasLostCount ||= !commands;
    const isOwn = !this.#rawCall && commands && (commands.length > 0 || this.#raw.isMidCommand);
    if (call ? !isOwn : this.#rawCall && !commands)
      throw replyInDoubt('a call was given bytes that are no command of its own');
    this.#rawCall ??= call;
    for (const words of commands ?? []) {
      this.#expect(this.#rawCall, classify(words));
      this.#rawCall = undefined;
    }
  }

  #answer(reply: unknown): boolean {
    const call = this.#calls.shift();
    this.#commands.shift();
    this.#confirmed = 0;
    if (this.#replies === 'skip') this.#replies = 'on';
    call?.resolve(reply);
    this.#passSilent();
    return call !== undefined;
  }

  /** Resolves the oldest commands with undefined, for as long as the server sends nothing for them. */
  #passSilent(): void {
    while (this.#calls.length > 0 && this.#isSilent(this.#commands.peek())) {
      this.#commands.shift();
      this.#calls.shift()?.resolve(undefined);
    }
  }

  #isSilent(command: SpecialCommand | undefined): boolean {
    const replies = this.#replies;
    if (command === undefined && replies === 'on') return false;
    const name = command?.name;
    const isRun = !this.#queued && !this.#takesListsForPushes;
    if (isRun && (name === 'reply off' || name === 'reply skip')) {
      this.#mayRefuseSilence ||= replies === 'on';
      this.#replies = name === 'reply off' || replies === 'off' ? 'off' : 'skip';
      return true;
    }
    if ((isRun && name === 'reply on') || (name === 'reset' && replies === 'off')) this.#replies = 'on';
    // Confirmations are pushes, which come even while replies are off.
    if (isSubscribing(command) && !this.#queued) return false;
    const hasNoReply =
      name === 'silent'
        ? isRun || command?.argumentCount === -1
        : name === 'monitor' && isRun && this.#isMonitoring;
    if (this.#replies === 'on') return hasNoReply;
    if (replies === 'skip') this.#replies = 'on';
    if (command && this.#queued && !/^(?:exec|discard|reset|echo|ping|client)$/.test(command.name)) {
      throw replyInDoubt(`${name} was sent inside MULTI while replies were off`);
    }
    if (command) this.#apply(command, undefined);
    return true;
  }

  /** Takes a confirmation, which may also be the server's own news that a shard has moved. */
  #confirm(message: unknown, type: string, command: SpecialCommand | undefined): boolean {
    const left = this.#count(message, type);
    this.#confirmations = 'seen';
    if (command?.name !== type || this.#queued) return false;
    this.#mayRefuseSilence = false;
    this.#mayRepeat ||= type === 'sunsubscribe' && command.argumentCount > 0;
    const isLast = command.argumentCount === 0 ? left === 0 : ++this.#confirmed === command.argumentCount;
    if (isLast) return this.#answer(message);
    const call = this.#calls.peek();
    call?.interim(message);
    return call !== undefined;
  }

  /** Notes the total that a confirmation states, and returns how many subscriptions of its type there are. */
  #count(confirmation: unknown, type: string): number {
    const stated = itemsOf(confirmation)?.[2];
    const total = Number((stated as { value?: number } | undefined)?.value ?? stated);
    const counts = this.#subscriptions;
    this.#isResp2 = !isPush(confirmation);
    if (type === 'ssubscribe' || type === 'sunsubscribe') counts.shard = total;
    else if (type.startsWith('p')) counts.pattern = total - counts.channel;
    else counts.channel = total - counts.pattern;
    return /^s(?:un)?subscribe/.test(type)
      ? counts.shard
      : type.startsWith('p')
        ? counts.pattern
        : counts.channel;
  }

  #isMonitorLine(message: unknown, command: SpecialCommand | undefined): boolean {
    const kind = (message as Kinded)?.kind;
    if (kind === undefined ? typeof message !== 'string' : kind !== 'redis.simple') return false;
    const text = textOf(message) as string;
    // As a value, the echo of such a line looks no different.
    const echo = command?.name === 'echo' || command?.name === 'ping' ? textOf(command.word) : undefined;
    return MONITOR_LINE.test(text) && !(echo && MONITOR_LINE.test(echo) && text.startsWith(echo));
  }

  /** An earlier handler may take the pushes, confirmations among them. The next reply is then the next command's. */
  #followsConfirmation(reply: unknown): boolean {
    const error = errorOf(reply);
    if (error === undefined) return true;
    if (this.#confirmations === 'seen' || this.#calls.length === 1 || REFUSED_SUBSCRIPTION.test(error))
      return false;
    if (this.#confirmations === 'taken' || ABOUT_DATA.test(error)) return true;
    throw replyInDoubt(`an error may answer a subscription or the command after it (${error})`);
  }

  #receiveInTransaction(
    message: unknown,
    command: SpecialCommand | undefined,
    queued: (SpecialCommand | undefined)[],
  ): boolean {
    const name = command?.name ?? '';
    const results = name === 'exec' ? itemsOf(message) : undefined;
    if (results) {
      this.#exec = { reply: message, length: results.length, results: [] };
      return this.#takeResults(results, this.#exec);
    }
    if (/^(?:reply off|reply skip|silent)$/.test(name))
      throw replyInDoubt('a command that has no reply was sent inside MULTI');
    const isQueued = errorOf(message) === undefined && !/^(?:exec|discard|reset)$/.test(name);
    if (isQueued && command && this.#isMultiUnseen && textOf(message) !== 'QUEUED')
      throw replyInDoubt(`${name} was run at once, so the server had not taken MULTI`);
    if (isQueued && logsIn(command))
      throw replyInDoubt('a login was sent inside MULTI, where its failure gets no reply');
    if (isQueued) queued.push(command);
    else if (command) this.#apply(command, message);
    return this.#answer(message);
  }

  /**
   * Before 7.2, Redis puts what a transaction causes for its own connection among EXEC's results, and does not
   * count it. The results that it displaces follow the list.
   */
  #takeResults(elements: readonly unknown[], { reply, length, results }: Exec): boolean {
    const news: unknown[] = [];
    for (const element of elements) {
      const command = this.#queued?.[results.length];
      const type = textOf(itemsOf(element)?.[0]) ?? '';
      const isNews = isPush(element)
        ? type !== command?.name
        : this.#isMonitoring && this.#isMonitorLine(element, command);
      if (!isNews && this.#takesListsForPushes && PUBLISHED.test(type))
        throw replyInDoubt('a result of EXEC may be a published message');
      (isNews ? news : results).push(element);
      if (command && !isNews) this.#applyQueued(command, element);
    }
    const isWhole = results.length === length;
    const whole = Array.isArray(reply) ? results : { ...(reply as object), items: results };
    if (isWhole) this.#exec = this.#queued = undefined;
    if (isWhole && !this.#answer(whole)) news.push(whole);
    for (const message of news) this.#passOn(message);
    return true;
  }

  /** Follows a command that has been run. `reply` is undefined if replies were off. */
  #apply(command: SpecialCommand, reply: unknown): void {
    const { name } = command;
    if (name === 'exec') this.#queued = undefined;
    else if (errorOf(reply) !== undefined) return;
    else if (name === 'multi')
      [this.#queued, this.#isMultiUnseen] = [this.#queued ?? [], reply === undefined];
    else if (name === 'discard') this.#queued = undefined;
    else if (name === 'monitor') this.#isMonitoring = true;
    else if (name === 'hello' && command.argumentCount > 0) this.#isResp2 = textOf(command.word) === '2';
    else if (name === 'reset') {
      this.#subscriptions = { channel: 0, pattern: 0, shard: 0 };
      this.#queued = undefined;
      this.#isMonitoring = false;
      this.#isResp2 = true;
    }
  }

  #applyQueued(command: SpecialCommand, result: unknown): void {
    if (!SUBSCRIBING.test(command.name) || errorOf(result) !== undefined) {
      this.#apply(command, result);
      return;
    }
    // The server counts one element for the command, and the other confirmations push the rest out of the list.
    const left = this.#count(result, command.name);
    if (command.argumentCount > 1 || (command.argumentCount === 0 && left > 0))
      throw replyInDoubt(
        `${command.name} of several channels inside MULTI has more replies than EXEC counts`,
      );
  }
}
