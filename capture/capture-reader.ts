import { EmbeddedChannel } from '../channel/embedded-channel.js';
import { malformed, truncated } from '../pipeline/codec-error.js';
import { count } from '../support/escape.js';
import { Connections, type OnConnection } from './connections.js';
import { Fragments } from './fragments.js';
import { datagramOf, type Skip, segmentOf } from './layers.js';
import { type Packet, PacketDecoder } from './packet-decoder.js';

/** From the bytes of a capture file to the streams of its TCP connections. */
export class CaptureReader {
  packets = 0;
  readonly connections: Connections;
  readonly skipped: Record<Skip, number> = { 'not-tcp': 0, 'unknown-link': 0, damaged: 0 };
  /** What is wrong with the file. Nothing after it is read. */
  failure: Error | undefined;
  readonly #fragments = new Fragments();
  readonly #channel: EmbeddedChannel;
  #unknownLink: number | undefined;

  constructor(onConnection: OnConnection) {
    this.connections = new Connections(onConnection);
    this.#channel = new EmbeddedChannel(new PacketDecoder());
  }

  /** Follow with `step`, until that returns false. */
  feed(bytes: Uint8Array): void {
    this.#decode(() => this.#channel.writeInbound(bytes));
  }

  /** Deals with one packet, and returns whether there was one. A small packet can hold large messages. */
  step(): boolean {
    const packet = this.#channel.readInbound();
    if (packet) this.#take(packet as Packet);
    return packet !== undefined;
  }

  /** Returns what was wrong with the file, and with packets that belong to no known connection. */
  end(): Error[] {
    this.#decode(() => this.#channel.finish());
    while (this.step());
    this.#fragments.end();
    this.connections.end();
    const { damaged, 'unknown-link': unknown } = this.skipped;
    const { lost } = this.#fragments;
    const problems: (Error | 0 | undefined)[] = [
      this.failure,
      unknown &&
        malformed(
          'capture.unknown-link',
          `Skipped ${count(unknown, 'packet')} of the link type ${this.#unknownLink}, which cannot be read`,
        ),
      damaged &&
        malformed(
          'capture.bad-packet',
          `Skipped ${count(damaged, 'packet')} with a header that is damaged, or cut by the snap length`,
        ),
      lost &&
        truncated('capture.lost-fragments', '', {
          message: `Skipped ${count(lost, 'TCP packet')} with IP fragments missing`,
        }),
    ];
    return problems.filter((problem): problem is Error => Boolean(problem));
  }

  #decode(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.failure ??= error as Error;
    }
  }

  #take(packet: Packet): void {
    this.packets++;
    const datagram = datagramOf(packet);
    if (typeof datagram === 'string') {
      this.skipped[datagram]++;
      if (datagram === 'unknown-link') this.#unknownLink ??= packet.linkType;
      return;
    }
    const whole = datagram.fragment ? this.#fragments.add(datagram, packet.time) : datagram;
    const segment = whole && segmentOf(whole, packet.time);
    if (segment) this.connections.add(segment);
    else if (whole) this.skipped.damaged++;
  }
}
