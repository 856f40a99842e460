import { EmbeddedChannel } from '../channel/embedded-channel.js';
import { malformed, truncated } from '../pipeline/codec-error.js';
import { count } from '../support/escape.js';
import { Connections, type OnConnection } from './connections.js';
import { Fragments } from './fragments.js';
import { type Datagram, datagramOf, segmentOf, TCP } from './layers.js';
import { type Packet, PacketDecoder } from './packet-decoder.js';
import { Tally } from './tally.js';
import { unwrap } from './tunnels.js';

const DEEPEST_TUNNEL = 8;

/** From the bytes of a capture file to the streams of its TCP connections. */
export class CaptureReader {
  packets = 0;
  readonly connections: Connections;
  /** The packets that hold no TCP. */
  readonly passedOver: Tally = new Tally();
  /** What is wrong with the current file. Nothing after it is read. */
  failure: Error | undefined;
  readonly #fragments = new Fragments();
  /** Apart, since it is no error when these are lost. */
  readonly #otherFragments = new Fragments();
  readonly #skipped = { 'unknown-link': 0, damaged: 0 };
  #channel = new EmbeddedChannel(new PacketDecoder());
  #unknownLink: number | undefined;

  constructor(onConnection: OnConnection) {
    this.connections = new Connections(onConnection);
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

  /** Returns what was wrong with the file. The next bytes begin another, whose packets follow its own. */
  endFile(): Error | undefined {
    this.#decode(() => this.#channel.finish());
    while (this.step());
    const { failure } = this;
    [this.#channel, this.failure] = [new EmbeddedChannel(new PacketDecoder()), undefined];
    return failure;
  }

  /** Returns what was wrong with packets that belong to no known connection. */
  end(): Error[] {
    this.#fragments.end();
    this.#otherFragments.end();
    if (this.#otherFragments.lost > 0)
      this.passedOver.add('IP with fragments missing', this.#otherFragments.lost);
    this.connections.end();
    const { damaged, 'unknown-link': unknown } = this.#skipped;
    const { lost } = this.#fragments;
    const problems: (Error | 0 | undefined)[] = [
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
    let found: Datagram | string | undefined = datagramOf(packet);
    for (let depth = 0; typeof found === 'object'; depth++) {
      const fragments: Fragments = found.protocol === TCP ? this.#fragments : this.#otherFragments;
      const whole: Datagram | undefined = found.fragment ? fragments.add(found, packet.time) : found;
      if (whole?.protocol === TCP) found = this.#takeTcp(whole, packet.time);
      else found = whole && (depth < DEEPEST_TUNNEL ? unwrap(whole) : 'tunnels in too many tunnels');
    }
    if (found === 'unknown-link') this.#unknownLink ??= packet.linkType;
    if (found === 'unknown-link' || found === 'damaged') this.#skipped[found]++;
    else if (found) this.passedOver.add(found);
  }

  #takeTcp(datagram: Datagram, time: number): 'damaged' | undefined {
    const segment = segmentOf(datagram, time);
    if (segment) this.connections.add(segment);
    return segment ? undefined : 'damaged';
  }
}
