import { concat, isBytes, totalLength } from '../buffer/bytes.js';
import { startsTlsRecord } from '../buffer/sniff.js';
import { truncated } from '../pipeline/codec-error.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import { PROTOCOLS } from '../protocols/table.js';
import { count } from '../support/escape.js';
import type { ConnectionListener, Ending, TcpConnection } from './connections.js';
import { Conversation, type Listening, type Sides, sidesOf } from './conversation.js';
import { type End, type Gap, gapError } from './flow.js';
import { formatEndpoint } from './layers.js';
import { MessageStart, type Read } from './message-start.js';
import { clientOf, SIGN_LENGTH, type Sign, signOf } from './sides.js';
import { formatTime } from './time.js';

export type Outcome = 'decoded' | 'tls' | 'unknown' | 'empty';

/** What the connections of one capture share. */
export interface Audience {
  /** The protocol that was asked for, if one was. */
  readonly sides: Sides | undefined;
  readonly port: number | undefined;
  readonly options: CodecOptions;
  readonly maxRecorded: number;
  /** That of the current packet. */
  readonly time: number;
  message(connection: number, side: Side, message: unknown, time: number): void;
  error(connection: number, side: Side, error: Error): void;
  note(connection: number, text: string): void;
  missing(bytes: number): void;
  /** It may hold more or less than it did. */
  touch(conversation: CapturedConversation): void;
  close(conversation: CapturedConversation, outcome: Outcome): void;
}

/** A stream that has shown no protocol in this many segments is unknown. */
const MOST_READS = 256;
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
  /** What has come while the protocol is not known. */
  #reads: Read[] | undefined;
  /** With no handshake: for each end, until the start of a message has been found. */
  #starts: (MessageStart | undefined)[] | undefined;
  #outcome: Outcome | undefined;
  #client: End = 0;
  /** For each end, a bit: it has a gap, and it has sent its FIN. */
  #broken = 0;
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

  get heldBytes(): number {
    if (!this.conversation) return this.#reads?.reduce((sum, { data }) => sum + data.length + 256, 0) ?? 0;
    return (
      this.conversation.heldBytes + (this.#starts?.[0]?.heldBytes ?? 0) + (this.#starts?.[1]?.heldBytes ?? 0)
    );
  }

  onData(end: End, data: Uint8Array): void {
    if (this.#broken & (1 << end) || (this.#outcome && !this.conversation)) return;
    const read = { end, data, time: this.#audience.time };
    if (this.conversation) this.#feed(read);
    else {
      this.#reads ??= [];
      this.#reads.push(read);
      this.#identify(false);
    }
    this.#audience.touch(this);
  }

  onGap(end: End, gap: Gap): void {
    // A stream that is unknown only now may be so because of the gap.
    const wasUnknown = this.#outcome === 'unknown' && this.#broken === 0;
    this.#identify(true);
    if (this.#outcome === 'tls' || wasUnknown) return;
    this.#audience.missing(gap.length);
    if (this.#broken & (1 << end)) return;
    if (!this.conversation) this.#client = clientOf(this.#connection, undefined, this.#audience.port);
    this.#broken |= 1 << end;
    this.onError(this.#sideOf(end), gapError(gap));
    this.conversation?.abandon(this.#sideOf(end));
  }

  onEnd(end: End): void {
    this.#ended |= 1 << end;
    this.#endSearch(end);
    this.conversation?.end(this.#sideOf(end));
  }

  onClose(ending: Ending): void {
    this.#identify(true);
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
    this.#identify(true);
    for (const side of ['client', 'server'] as const) {
      if (this.conversation?.isBusy(side)) {
        this.onError(side, error);
        this.conversation.abandon(side);
      }
    }
  }

  onMessage(side: Side, message: unknown): void {
    if (isBytes(message) && this.conversation?.[side].state === 'tunnel' && this.#isTlsTunnel(message))
      return;
    this.#messageCount++;
    this.#audience.message(this.number, side, message, this.#time ?? this.#audience.time);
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

  #feed(read: Read): void {
    const start = this.#starts?.[read.end];
    if (!start) {
      this.#time = read.time;
      this.conversation?.feed(this.#sideOf(read.end), read.data);
      this.#time = undefined;
      return;
    }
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
    const message = `The capture starts inside a message, so ${count(start.skipped, 'byte')} before the next were skipped`;
    this.onError(
      this.#sideOf(end),
      truncated('capture.no-start', '', { message, offset: 0, recoverable: true }),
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

  /** The sign at the start of either stream or, with no handshake, at the start of the latest segment. */
  #findSign(reads: readonly Read[]): Sign | undefined {
    const { opener } = this.#connection;
    const latest = reads[reads.length - 1];
    const own = reads.filter(({ end }) => end === latest.end).map(({ data }) => data);
    const sign =
      totalLength(own) - latest.data.length < SIGN_LENGTH ? signOf(concat(own), latest.end) : undefined;
    // Mail servers greet with what reads as a Redis reply, which no Redis sends unasked.
    const isGreeting = opener !== undefined && reads[0].end !== opener && reads[0].data[0] === 0x2b;
    const contradicts = opener !== undefined && sign?.name === 'resp' && sign.client !== opener;
    if (sign && !isGreeting && !contradicts) return sign;
    return opener === undefined && own.length > 1 ? signOf(latest.data, latest.end) : undefined;
  }

  #identify(isLastChance: boolean): void {
    const reads = this.#reads;
    if (!reads) return;
    const given = this.#audience.sides;
    const found = this.#findSign(reads);
    const hasHandshake = this.#connection.opener !== undefined;
    const isOut =
      isLastChance || reads.length >= MOST_READS || (hasHandshake && this.heldBytes > 4 * SIGN_LENGTH);
    // A protocol that is given is taken as soon as there is no start of a message to look for.
    const isGiven =
      given &&
      (PROTOCOLS[given.client].sign
        ? hasHandshake && reads.some(({ data }) => data.includes(0x0a))
        : startsTlsRecord(reads[0].data) === false);
    if (!found && !isOut && !isGiven) return;
    this.#reads = undefined;
    const sides = chooseSides(given, found);
    this.#outcome = sides ? 'decoded' : found ? 'tls' : 'unknown';
    if (!sides) return;
    this.#client = clientOf(this.#connection, found, this.#audience.port);
    this.conversation = new Conversation(sides, this);
    if (found && !hasHandshake) {
      const signs = ([0, 1] as const).map((end) => PROTOCOLS[sides[this.#sideOf(end)]].sign);
      this.#starts = signs.map((sign) => sign && new MessageStart(sign.pattern));
    }
    this.#begin(reads, sides);
  }

  #begin(reads: readonly Read[], sides: Sides): void {
    const [first, second] = this.#connection.endpoints.map(formatEndpoint);
    const route = this.#client === 0 ? `${first} to ${second}` : `${second} to ${first}`;
    const name = PROTOCOLS[sides.client].pair?.name ?? sides.client;
    this.#audience.note(this.number, `${name} from ${route}, at ${formatTime(reads[0].time)}`);
    for (const end of [0, 1] as const)
      if (this.#broken & (1 << end)) this.conversation?.abandon(this.#sideOf(end));
    for (const read of reads) this.#feed(read);
    for (const end of [0, 1] as const) if (this.#ended & (1 << end)) this.onEnd(end);
  }
}

/** What was asked for, unless the stream is TLS, or is the HTTP that leads to it. */
function chooseSides(given: Sides | undefined, sign: Sign | undefined): Sides | undefined {
  if (sign?.name === 'tls') return undefined;
  const found = sign && sidesOf(sign.name);
  const { optionsFor, subprotocol } = given ? PROTOCOLS[given.client] : ({} as Record<string, undefined>);
  return given && !(found?.client === 'http-request' && (optionsFor || subprotocol)) ? given : found;
}
