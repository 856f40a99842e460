/** A call that is waiting for its reply. */
export interface PendingCall {
  resolve(reply: unknown): void;
  reject(error: Error): void;
  /** Gives it a message that comes before its reply. */
  interim(message: unknown): void;
}

/** Pairs one connection's replies with its calls. A method that cannot know throws, which fails the channel. */
export interface ReplyMatcher {
  /** A request has been written: by a call, or by a plain write, whose reply goes on. */
  sent(request: unknown, call: PendingCall | undefined): void;
  /** Returns whether a call took the message. */
  received(message: unknown): boolean;
  /** @internal Whether a request must not be written before the earlier ones are answered. */
  mustWait?(request: unknown): boolean;
}

/** How a message prints. With a `title` it takes several lines; without, it is part of one. */
export interface MessageDescription {
  readonly title?: string;
  readonly headers?: Iterable<readonly [name: string, value: string]>;
  readonly body?: Uint8Array;
  readonly trailers?: Iterable<readonly [name: string, value: string]>;
  /** Shown in parentheses before the rest. */
  readonly label?: string;
  /** Shown as it is, apart from control characters. */
  readonly text?: string;
  /** These are printed as messages in their turn. */
  readonly value?: unknown;
  readonly items?: Iterable<unknown>;
  readonly entries?: Iterable<readonly [key: unknown, value: unknown]>;
  readonly attributes?: Iterable<readonly [key: unknown, value: unknown]>;
}

/**
 * What the generic handlers need to know of a protocol. A codec states it as its `protocolRules`. Each rule is
 * optional, and may be given a message that is not the protocol's.
 *
 * @example
 * readonly protocolRules: ProtocolRules<ChatMessage> = {
 *   name: 'chat',
 *   roleOf: (message) => (message.kind === 'chat.notice' ? 'push' : 'reply'),
 *   isSecret: (name) => name === 'password',
 * };
 */
export interface ProtocolRules<Message = unknown> {
  /** What the `kind` of its messages has before the dot. */
  readonly name: string;
  /** Which part of a streamed message this is, if it is one. */
  partOf?(message: Message): 'head' | 'content' | 'end' | undefined;
  /** Whether a message or head answers a request, comes before the answer, or answers nothing. Default `'reply'`. */
  roleOf?(message: Message): 'reply' | 'interim' | 'push';
  /** True if a request always gets a reply, false if it never does, and undefined if that is not known. */
  expectsReply?(request: Message): boolean | undefined;
  /** With `replyId`, has replies matched by id, in any order. Ids are compared as a `Map` does. */
  requestId?(request: Message): unknown;
  replyId?(reply: Message): unknown;
  /** The request with this id, for a call whose own is missing or in use. */
  withId?(request: Message, id: number): unknown;
  /**
   * For a protocol whose replies neither order nor ids can match. It is called once for each connection.
   * `passOn` is for a message that the matcher finds inside another.
   */
  matchReplies?(passOn: (message: unknown) => void): ReplyMatcher;
  /** The peer's reason, if this message is a refusal. Where there are ids, one without an id answers every call. */
  refusalOf?(message: Message): string | undefined;
  /** What a `DispatchHandler` answers when its function fails, or a request was skipped and is undefined. */
  failureReply?(error: Error, request: Message | undefined): unknown;
  /** Whether a header or a field of this name is hidden in logs. */
  isSecret?(name: string): boolean;
  /** For secrets that are known by position. The result sees one direction's messages, and returns what to log. */
  redactor?(): (message: unknown) => unknown;
  /** Undefined prints the message's fields. */
  describe?(message: Message): MessageDescription | undefined;
}

/** Whether a `kind` is one of this protocol's. */
export function ownsKind({ name }: ProtocolRules, kind: unknown): boolean {
  return typeof kind === 'string' && kind.charCodeAt(name.length) === 0x2e && kind.startsWith(name);
}

const introduced: ProtocolRules[] = [];

/**
 * Programs feed built-in messages to handlers with no codec before them, so their rules are made known as they load.
 * A message's constructor names them again only so that a bundle with no codec keeps them.
 */
export function introduce(rules: ProtocolRules): ProtocolRules {
  if (rules !== introduced[0] && !introduced.includes(rules)) introduced.push(rules);
  return rules;
}

export function introducedFor(kind: unknown): ProtocolRules | undefined {
  return introduced.find((rules) => ownsKind(rules, kind));
}
