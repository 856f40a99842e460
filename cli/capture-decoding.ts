import { CaptureReader } from '../capture/capture-reader.js';
import { type Audience, CapturedConversation, type Outcome } from '../capture/captured-conversation.js';
import type { TcpConnection } from '../capture/connections.js';
import { Holdings } from '../capture/holdings.js';
import { portOf } from '../capture/layers.js';
import type { Sides } from '../capture/pairs.js';
import { Tally } from '../capture/tally.js';
import { formatTime } from '../capture/time.js';
import type { Flaw } from '../capture/unfinished.js';
import { isCodecError } from '../pipeline/codec-error.js';
import type { CodecOptions, Rules, Side } from '../protocols/protocol.js';
import { count } from '../support/escape.js';
import { flag, integer } from '../support/options.js';
import { stringify } from '../testing/json.js';
import { toRecord } from '../testing/records.js';
import type { Progress } from './progress.js';
import { print, styleFor } from './terminal.js';
import { Transcript, type TranscriptFlags } from './transcript.js';

const PORT = integer(0, 0, 65_535);

export const CAPTURE_FLAGS: Rules = {
  port: { ...PORT, accepts: (value) => [value].flat().every(PORT.accepts) },
  connection: integer(1, 1),
  partial: flag(false),
};

export interface CaptureFlags extends TranscriptFlags {
  readonly port?: number | number[];
  readonly connection?: number;
  readonly json?: boolean;
  readonly partial?: boolean;
}

const MOST_HELD = 128 * 2 ** 20;
const MOST_UNPRINTED = 2 ** 20;
const MOST_PARTIAL_IN_JSON = 8 * 2 ** 20;

/** Prints and records the conversations of a capture. */
export class Decoding implements Audience {
  readonly ports: readonly number[];
  readonly sides: Sides | undefined;
  readonly options: CodecOptions;
  readonly reader: CaptureReader = new CaptureReader((connection) => this.#select(connection));
  errors = 0;
  readonly #flags: CaptureFlags;
  readonly #transcript: Transcript;
  readonly #errorStyle = styleFor(process.stderr, 0, false);
  readonly #outcomes: Record<Outcome, number> = { decoded: 0, tls: 0, unknown: 0, empty: 0 };
  readonly #ports = { tls: new Tally(), unknown: new Tally() };
  readonly #holdings = new Holdings<CapturedConversation>(MOST_HELD, (idlest, error) => {
    this.#save(idlest);
    idlest.giveUp(error);
  });
  readonly #addresses = new WeakMap<CapturedConversation, string>();
  #selected = 0;
  #messages = 0;
  #missingBytes = 0;
  #fixtures = 0;
  /** For standard output and standard error in turn, so that they keep their order. */
  #output = [''];
  #unprinted = 0;

  constructor(sides: Sides | undefined, options: CodecOptions, flags: CaptureFlags) {
    this.sides = sides;
    this.options = options;
    this.#flags = flags;
    this.ports = [flags.port ?? []].flat();
    this.#transcript = new Transcript(flags);
  }

  get maxPartial(): number {
    const { json, partial } = this.#flags;
    return json ? (partial ? MOST_PARTIAL_IN_JSON : 0) : this.#transcript.maxPartial;
  }

  get showsEvents(): boolean {
    return !this.#flags.json;
  }

  get isWell(): boolean {
    return this.errors === 0 && !this.#transcript.hasFailed;
  }

  get maxRecorded(): number {
    return this.#transcript.maxRecorded;
  }

  get time(): number {
    return this.reader.connections.time;
  }

  get mustFlush(): boolean {
    return this.#unprinted > MOST_UNPRINTED;
  }

  get hasMatched(): boolean {
    return this.#selected > 0 || (this.#flags.port === undefined && this.#flags.connection === undefined);
  }

  message(from: CapturedConversation, side: Side, message: unknown, time: number, flaw?: Flaw): void {
    if (!flaw) this.#messages++;
    if (!this.#flags.json) this.#print(this.#transcript.message(from.number, side, message, flaw));
    else if (!flaw || this.#flags.partial) {
      const origin = `"connection":${from.number},"from":"${side}","time":"${formatTime(time)}"`;
      const mark = flaw ? `,"partial":"${flaw}"` : '';
      this.#print(`{${origin},"record":${stringify(toRecord(message))},${this.#addressesOf(from)}${mark}}\n`);
    }
  }

  error(connection: number, side: Side, error: Error): void {
    const outcome =
      isCodecError(error) && error.recoverable ? 'decoding goes on' : 'nothing more of this side is decoded';
    this.errors++;
    this.#output.push(this.#transcript.error(connection, side, error, outcome, this.#errorStyle), '');
  }

  note(connection: number, text: string): void {
    if (!this.#flags.json) this.#print(this.#transcript.note(connection, text));
  }

  missing(bytes: number): void {
    this.#missingBytes += bytes;
  }

  touch(latest: CapturedConversation): void {
    this.#holdings.touch(latest);
  }

  close(closed: CapturedConversation, outcome: Outcome): void {
    this.#outcomes[outcome]++;
    if (outcome === 'tls' || outcome === 'unknown') this.#ports[outcome].add(`port ${closed.serverPort}`);
    this.#save(closed);
    this.#holdings.forget(closed);
  }

  async flush(progress: Progress): Promise<void> {
    this.#unprinted = 0;
    for (const [index, text] of this.#output.splice(0, Infinity, '').entries()) {
      if (text !== '' && (index % 2 === 1 || process.stdout.isTTY)) progress.clear();
      if (index % 2 === 0) await print(text);
      else process.stderr.write(text);
    }
  }

  /** What was not decoded, and what to do about it. */
  omissions(): string[] {
    const { tls, unknown } = this.#ports;
    const { passedOver } = this.reader;
    return [
      passedOver.total > 0 ? `packets with no TCP: ${passedOver}` : [],
      tls.total > 0 ? `TLS connections: ${tls}; capture them where they are not encrypted` : [],
      unknown.total > 0
        ? `unknown connections: ${unknown}; name its protocol (framewright decode <protocol> <file> --port N), or give --codec FILE`
        : [],
    ].flat();
  }

  summary(): string {
    const { decoded, tls, unknown, empty } = this.#outcomes;
    const { packets, passedOver, connections } = this.reader;
    const details = (...parts: [number, string][]): string => {
      const said = parts.filter(([amount]) => amount > 0).map(([amount, text]) => `${amount} ${text}`);
      return said.length > 0 ? ` (${said.join(', ')})` : '';
    };
    return [
      count(packets, 'packet') + details([passedOver.total, 'not TCP']),
      count(connections.count, 'connection') +
        details(
          [decoded, 'decoded'],
          [tls, 'TLS'],
          [unknown, 'unknown'],
          [empty, 'empty'],
          [connections.count - this.#selected, 'not selected'],
        ),
      count(this.#messages, 'message'),
      ...(this.#missingBytes > 0 ? [`${count(this.#missingBytes, 'byte')} missing`] : []),
      count(this.errors, 'error'),
      ...(this.#flags.record ? [`${count(this.#fixtures, 'fixture')} recorded`] : []),
    ].join(', ');
  }

  #select(connection: TcpConnection): CapturedConversation | undefined {
    const { port, connection: number = connection.number } = this.#flags;
    if (
      number !== connection.number ||
      (port !== undefined && !connection.endpoints.some((each) => this.ports.includes(portOf(each))))
    )
      return undefined;
    this.#selected++;
    return new CapturedConversation(connection, this);
  }

  #print(text: string): void {
    // One string could not hold all that a packet inflates to.
    if (this.mustFlush) this.#output.push('', text);
    else this.#output[this.#output.length - 1] += text;
    this.#unprinted += text.length;
  }

  #addressesOf(conversation: CapturedConversation): string {
    let text = this.#addresses.get(conversation);
    if (text === undefined) {
      text = `"client":"${conversation.addressOf('client')}","server":"${conversation.addressOf('server')}"`;
      this.#addresses.set(conversation, text);
    }
    return text;
  }

  #save({ conversation, number }: CapturedConversation): void {
    if (conversation)
      this.#fixtures += this.#transcript.save(conversation, 'capture', number, 'in a packet capture');
  }
}
