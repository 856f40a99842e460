import { isBytes, NO_BYTES } from '../buffer/bytes.js';
import { startsTlsRecord } from '../buffer/sniff.js';
import { truncated } from '../pipeline/codec-error.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import { count } from '../support/escape.js';
import type { ConnectionListener, Ending, TcpConnection } from './connections.js';
import { Conversation, type Listening } from './conversation.js';
import { type End, type Gap, gapError } from './flow.js';
import { formatEndpoint, portOf } from './layers.js';
import { MessageStart, type Read } from './message-start.js';
import { type Happening, Opening } from './opening.js';
import { type Sides, sidesOf } from './pairs.js';
import { clientOf, otherEnd, type Sign } from './sides.js';
import { formatTime } from './time.js';
import type { Flaw } from './unfinished.js';

export type Outcome = 'decoded' | 'tls' | 'unknown' | 'empty';

/** What the connections of one capture share. */
export interface Audience {
  /** The protocol that was asked for, if one was. */
  readonly sides: Sides | undefined;
  readonly ports: readonly number[];
  readonly options: CodecOptions;
  readonly maxRecorded: number;
  readonly maxPartial: number;
  readonly showsEvents: boolean;
  /** That of the current packet. */
  readonly time: number;
  message(from: CapturedConversation, side: Side, message: unknown, time: number, flaw?: Flaw): void;
  error(connection: number, side: Side, error: Error): void;
  note(connection: number, text: string): void;
  missing(bytes: number): void;
  /** It may hold more or less than it did. */
  touch(conversation: CapturedConversation): void;
  close(conversation: CapturedConversation, outcome: Outcome): void;
}

const ENDINGS: Readonly<Record<Ending, string>> = {
  closed: 'closed',
  reset: 'reset',
  open: 'not closed in the capture',
  forgotten: 'forgotten, as the idlest of too many open connections',
};

/** One TCP connection of a capture: it finds the protocol and the client's end, and then decodes. */
export class CapturedConversation implements ConnectionListener, Listening {
  conversation: Conversation | undefined;
  /** What its audience has on its books for it. */
  chargedBytes = 0;
  readonly #connection: TcpConnection;
  readonly #audience: Audience;
  #opening: Opening | undefined;
  /** For each end, while the start of a message is looked for. */
  #starts: (MessageStart | undefined)[] | undefined;
  #outcome: Outcome | undefined;
  #client: End = 0;
  /** For each end, a bit: whether it has sent its FIN. */
  #ended = 0;
  /** That of a read which had to wait, while it is decoded. */
  #time: number | undefined;
  #messageCount = 0;
  /** Undefined until a tunnel has had its first bytes. */
  #carriesTls: boolean | undefined;

  constructor(connection: TcpConnection, audience: Audience) {
    this.#connection = connection;
    this.#audience = audience;
  }

  get number(): number {
    return this.#connection.number;
  }

  get options(): CodecOptions {
    return this.#audience.options;
  }

  get maxRecorded(): number {
    return this.#audience.maxRecorded;
  }

  get maxPartial(): number {
    return this.#audience.maxPartial;
  }

  get showsEvents(): boolean {
    return this.#audience.showsEvents;
  }

  get serverPort(): number {
    return portOf(this.#connection.endpoints[otherEnd(this.#client)]);
  }

  get heldBytes(): number {
    if (!this.conversation) return this.#opening?.heldBytes ?? 0;
    return (
      this.conversation.heldBytes + (this.#starts?.[0]?.heldBytes ?? 0) + (this.#starts?.[1]?.heldBytes ?? 0)
    );
  }

  addressOf(side: Side): string {
    return formatEndpoint(
      this.#connection.endpoints[side === 'client' ? this.#client : otherEnd(this.#client)],
    );
  }

  onData(end: End, data: Uint8Array): void {
    this.#take({ end, data, time: this.#audience.time });
  }

  onGap(end: End, gap: Gap): void {
    this.#take({ end, data: NO_BYTES, time: this.#audience.time, gap });
  }

  onEnd(end: End): void {
    this.#ended |= 1 << end;
    this.#endSearch(end);
    this.conversation?.end(this.#sideOf(end));
  }

  onClose(ending: Ending): void {
    this.#identify();
    const { conversation } = this;
    if (conversation) {
      for (const end of [0, 1] as const) this.#endSearch(end);
      conversation.client.release();
      for (const end of [0, 1] as const)
        if (!(this.#ended & (1 << end))) this.#cutOff(this.#sideOf(end), conversation);
      this.#audience.note(this.number, ENDINGS[ending]);
    }
    this.#audience.close(this, this.#outcome ?? 'empty');
  }

  /** There is no more room for what it holds. */
  giveUp(error: Error): void {
    this.#identify();
    this.conversation?.giveUp(error);
  }

  onMessage(side: Side, message: unknown, flaw?: Flaw): void {
    if (isBytes(message) && this.conversation?.[side].state === 'tunnel' && this.#isTlsTunnel(message))
      return;
    if (!flaw) this.#messageCount++;
    this.#audience.message(this, side, message, this.#time ?? this.#audience.time, flaw);
  }

  onError(side: Side, error: Error): void {
    this.#audience.error(this.number, side, error);
  }

  #isTlsTunnel(bytes: Uint8Array): boolean {
    if (this.#carriesTls === undefined && startsTlsRecord(bytes)) {
      this.#outcome = 'tls';
      this.#audience.note(this.number, 'TLS from here on, which is skipped');
    }
    this.#carriesTls = this.#outcome === 'tls';
    return this.#carriesTls;
  }

  #sideOf(end: End): Side {
    return end === this.#client ? 'client' : 'server';
  }

  #take(happening: Happening): void {
    if (this.conversation) this.#feed(happening);
    else if (!this.#outcome) {
      this.#opening ??= new Opening(this.#connection);
      if (this.#opening.add(happening, this.#audience.sides)) this.#identify();
    }
    this.#audience.touch(this);
  }

  #feed(read: Happening): void {
    const start = this.#starts?.[read.end];
    if (read.gap) this.#bridge(read.end, read.gap);
    else if (start) this.#search(start, read);
    else {
      this.#time = read.time;
      this.conversation?.feed(this.#sideOf(read.end), read.data);
      this.#time = undefined;
    }
  }

  #bridge(end: End, gap: Gap): void {
    if (this.#outcome === 'tls') return;
    const side = this.#sideOf(end);
    const { conversation } = this;
    this.#endSearch(end);
    this.#audience.missing(gap.length);
    this.onError(side, gapError(gap, conversation !== undefined && conversation[side].state !== 'over'));
    const lost = gap.cause === 'early' ? undefined : conversation?.bridge(side, gap.length);
    if (!lost) return;
    this.#starts ??= [];
    this.#starts[end] = new MessageStart(lost, true);
  }

  #search(start: MessageStart, read: Read): void {
    const reads = start.add(read);
    if (reads) this.#endSearch(read.end);
    for (const each of reads ?? []) this.#feed(each);
  }

  #endSearch(end: End): void {
    const start = this.#starts?.[end];
    if (!this.#starts || !start) return;
    this.#starts[end] = undefined;
    start.end();
    if (start.skipped === 0) return;
    if (start.isAfterGap) start.direction.skip(start.skipped);
    const cause = start.isAfterGap ? 'The gap ends' : 'The capture starts';
    const message = `${cause} inside a message, so ${count(start.skipped, 'byte')} before the next were skipped`;
    const offset = start.isAfterGap ? undefined : 0;
    this.onError(
      this.#sideOf(end),
      truncated('capture.no-start', '', { message, offset, recoverable: true }),
    );
  }

  #cutOff(side: Side, conversation: Conversation): void {
    const before = this.#messageCount;
    conversation.end(side);
    if (this.#messageCount === before) return;
    const message =
      'The last message runs until the connection closes, and the capture has no FIN to show that it is whole';
    this.onError(side, truncated('capture.no-end', '', { message }));
  }

  #identify(): void {
    const opening = this.#opening;
    if (!opening) return;
    this.#opening = undefined;
    const { sign, happenings } = opening;
    const sides = chooseSides(this.#audience.sides, sign);
    this.#client = clientOf(this.#connection, sign, this.#audience.ports);
    if (happenings.length === 0) return;
    this.#outcome = sides ? 'decoded' : sign ? 'tls' : 'unknown';
    if (sides) this.#begin(opening, sides);
    // A stream may be unknown only because of a gap.
    for (const each of sides ? happenings : happenings.filter(({ gap }) => gap).slice(0, 1)) this.#feed(each);
    for (const end of [0, 1] as const) if (this.#ended & (1 << end)) this.onEnd(end);
  }

  #begin({ sign, happenings, preambles, dropped }: Opening, sides: Sides): void {
    const conversation = new Conversation(sides, this);
    const hasHandshake = this.#connection.opener !== undefined;
    const name = sides.client.pair?.name ?? sides.client.name;
    const way = preambles.length > 0 ? ` behind ${preambles.join(' and ')}` : '';
    const route = `from ${this.addressOf('client')} to ${this.addressOf('server')}${way}`;
    this.conversation = conversation;
    this.#audience.note(this.number, `${name} ${route}, at ${formatTime(happenings[0].time)}`);
    for (const end of [0, 1] as const) {
      const side = this.#sideOf(end);
      if (dropped[end] === 0 && (hasHandshake || !sign || !sides[side].sign)) continue;
      this.#starts ??= [];
      this.#starts[end] = new MessageStart(conversation[side], false, dropped[end]);
    }
  }
}

/** What was asked for, unless the stream is TLS, or is the HTTP that leads to it. */
function chooseSides(given: Sides | undefined, sign: Sign | undefined): Sides | undefined {
  if (sign?.name === 'tls') return undefined;
  const found = sign && sidesOf(sign.name);
  const mayFollowHttp = given?.client.optionsFor || given?.client.subprotocol;
  return given && !(found?.client.name === 'http-request' && mayFollowHttp) ? given : found;
}
