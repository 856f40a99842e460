import { Queue } from '../support/queue.js';
import { Recency } from '../support/recency.js';
import { type End, Flow, type FlowListener } from './flow.js';
import { FIN, isSurelyData, RST, type Segment, SYN } from './layers.js';

/** `open` is when the capture ends first, and `forgotten` when there are too many others. */
export type Ending = 'closed' | 'reset' | 'open' | 'forgotten';

export interface ConnectionListener extends FlowListener {
  onClose(ending: Ending): void;
}

export interface TcpConnection {
  /** From 1, in the order of their first packets. */
  readonly number: number;
  readonly endpoints: readonly [string, string];
  /** The end that sent the first SYN, if the capture has either. */
  readonly opener: End | undefined;
}

/** Returns undefined for a connection that is not wanted. */
export type OnConnection = (connection: TcpConnection) => ConnectionListener | undefined;

interface Tracked extends TcpConnection {
  readonly key: string;
  readonly flows: readonly [Flow, Flow];
  opener: End | undefined;
  listener: ConnectionListener | undefined;
  isClosed: boolean;
}

const MOST_OPEN = 131_072;
/** Closed connections are remembered, so that their last packets do not start new ones. */
const MOST_CLOSED = 8192;
const MOST_WAITING = 64 * 2 ** 20;
/** How many segments are looked at for the true start of a stream that has no SYN, and for data after a reset. */
const LOOK_AHEAD = 64;
const FURTHEST_START = 2 ** 20;

const IGNORE: FlowListener = { onData() {}, onGap() {}, onEnd() {} };

function keyOf({ source, destination }: Segment): string {
  return source < destination ? source + destination : destination + source;
}

/** Sorts segments into connections. */
export class Connections {
  count = 0;
  /** That of the segment that is being dealt with. */
  time = 0;
  readonly #onConnection: OnConnection;
  readonly #ahead = new Queue<Segment>();
  readonly #byKey = new Map<string, Tracked>();
  readonly #open = new Recency<Tracked>();
  readonly #closed = new Queue<Tracked>();
  readonly #waiting = new Recency<Tracked>();
  #waitingBytes = 0;

  constructor(onConnection: OnConnection) {
    this.#onConnection = onConnection;
  }

  add(segment: Segment): void {
    this.#ahead.push(segment);
    if (this.#ahead.length > LOOK_AHEAD) this.step();
  }

  /** Deals with a segment without looking further ahead, and returns whether there was one. */
  step(): boolean {
    const segment = this.#ahead.shift();
    if (segment) this.#take(segment);
    return segment !== undefined;
  }

  end(): void {
    while (this.step());
    for (const connection of this.#byKey.values()) this.#close(connection, 'open');
  }

  #take(segment: Segment): void {
    const { flags, acknowledged } = segment;
    this.time = segment.time;
    const connection = this.#connectionOf(segment);
    if (connection.isClosed) return;
    this.#open.touch(connection);
    const end = segment.source === connection.endpoints[0] ? 0 : 1;
    const [own, other] = [connection.flows[end], connection.flows[1 - end]];
    if (flags & RST) {
      this.#reset(connection, end, segment);
      return;
    }
    if (
      own.start === undefined &&
      (segment.length > 0 || flags & (SYN | FIN)) &&
      !this.#isProbe(segment, own)
    )
      this.#begin(connection, end, segment);
    // The answer to a SYN may be missing, but what acknowledges it says where that stream starts.
    if (own.hasSyn && other.start === undefined && acknowledged !== undefined && !(flags & SYN)) {
      const start = {
        source: segment.destination,
        destination: segment.source,
        sequence: acknowledged,
        flags: 0,
      };
      this.#begin(connection, (1 - end) as End, { ...segment, ...start });
    }
    const before = waitingBytesOf(connection);
    const listener = connection.listener ?? IGNORE;
    if (acknowledged !== undefined) {
      if (segment.length > 0 && other.isBehind(acknowledged))
        this.#catchUp(other, segment, acknowledged, listener);
      other.acknowledge(acknowledged, segment.time, listener);
    }
    own.add(segment, listener);
    this.#countWaiting(connection, before);
    if (own.hasEnded && other.hasEnded) this.#close(connection, 'closed');
    while (this.#waitingBytes > MOST_WAITING) this.#giveUp(this.#waiting.oldest as Tracked);
  }

  #reset(connection: Tracked, end: End, { sequence, acknowledged, time }: Segment): void {
    if (acknowledged !== undefined) {
      const before = waitingBytesOf(connection);
      connection.flows[end].noteReset(sequence);
      connection.flows[1 - end].acknowledge(acknowledged, time, connection.listener ?? IGNORE);
      this.#countWaiting(connection, before);
    }
    // What was in flight is in the capture too.
    const next = this.#ahead
      .toArray()
      .find((each) => keyOf(each) === connection.key && (each.length > 0 || each.flags & SYN));
    if (!next || next.flags & SYN) this.#close(connection, 'reset');
  }

  /** A keep-alive may carry one meaningless byte, in the place of one that was sent long before. */
  #isProbe(segment: Segment, flow: Flow): boolean {
    const { length, flags, data, sequence } = segment;
    if (length !== 1 || isSurelyData(segment) || flags & (SYN | FIN)) return false;
    const after = (sequence + 1) >>> 0;
    const next = this.#ahead.toArray().find((each) => keyOf(each) === keyOf(segment));
    return (
      flow.earlyAcknowledged === after || (data[0] === 0 && next?.length === 0 && next.acknowledged === after)
    );
  }

  /** A capture can have a reply ahead of its request, which must be decoded first. */
  #catchUp(requests: Flow, reply: Segment, acknowledged: number, listener: FlowListener): void {
    for (const each of this.#ahead.toArray()) {
      const isOpposite = each.source === reply.destination && each.destination === reply.source;
      if (isOpposite && each.flags & SYN) return;
      if (isOpposite && requests.lacks(each, acknowledged)) requests.add(each, listener);
    }
  }

  #connectionOf(segment: Segment): Tracked {
    const key = keyOf(segment);
    const known = this.#byKey.get(key);
    if (known && !this.#startsAnother(known, segment)) return known;
    if (known) this.#close(known, 'open');
    if (this.#open.size === MOST_OPEN) this.#close(this.#open.oldest as Tracked, 'forgotten');
    const connection: Tracked = {
      number: ++this.count,
      key,
      endpoints: [segment.source, segment.destination],
      flows: [new Flow(0), new Flow(1)],
      opener: undefined,
      listener: undefined,
      isClosed: false,
    };
    this.#byKey.delete(key);
    this.#byKey.set(key, connection);
    connection.listener = this.#onConnection(connection);
    return connection;
  }

  #startsAnother({ flows, endpoints, isClosed }: Tracked, segment: Segment): boolean {
    const flow = flows[segment.source === endpoints[0] ? 0 : 1];
    if (segment.flags & RST) return false;
    if (!(segment.flags & SYN)) return isClosed && flow.isNews(segment);
    const isRepeat = flow.start === (segment.sequence + 1) >>> 0;
    // A server repeats its SYN to a client that has gone; a client's after the close is a new try.
    return isClosed ? segment.acknowledged === undefined || !isRepeat : flow.start !== undefined && !isRepeat;
  }

  #begin(connection: Tracked, end: End, first: Segment): void {
    const flow = connection.flows[end];
    let earliest = first;
    for (const each of first.flags & SYN ? [] : this.#ahead.toArray()) {
      const isOwn = each.source === first.source && each.destination === first.destination;
      const lead = (earliest.sequence - each.sequence) | 0;
      if (isOwn && lead > 0 && lead < FURTHEST_START && (each.flags & SYN || isSurelyData(each)))
        earliest = each;
    }
    flow.hasSyn = (earliest.flags & SYN) !== 0;
    flow.start = (earliest.sequence + Number(flow.hasSyn)) >>> 0;
    if (!flow.hasSyn) return;
    connection.opener ??= earliest.acknowledged === undefined ? end : ((1 - end) as End);
    const other = connection.flows[1 - end];
    if (earliest.acknowledged === undefined || other.start !== undefined) return;
    // The answer to a SYN that the capture has missed says where that stream starts.
    if (!this.#ahead.toArray().some((each) => each.flags & SYN && each.source === first.destination))
      [other.start, other.hasSyn] = [earliest.acknowledged, true];
  }

  #countWaiting(connection: Tracked, before: number): void {
    const now = waitingBytesOf(connection);
    this.#waitingBytes += now - before;
    if (before === 0 && now > 0) this.#waiting.touch(connection);
    if (before > 0 && now === 0) this.#waiting.delete(connection);
  }

  #giveUp(connection: Tracked): void {
    const before = waitingBytesOf(connection);
    for (const flow of connection.flows) flow.giveUp(connection.listener ?? IGNORE);
    this.#countWaiting(connection, before);
  }

  #close(connection: Tracked, ending: Ending): void {
    if (connection.isClosed) return;
    this.#giveUp(connection);
    for (const flow of connection.flows) flow.finish(connection.listener ?? IGNORE);
    connection.listener?.onClose(connection.flows.every((flow) => flow.hasEnded) ? 'closed' : ending);
    connection.listener = undefined;
    connection.isClosed = true;
    this.#open.delete(connection);
    this.#closed.push(connection);
    const oldest = this.#closed.length > MOST_CLOSED ? this.#closed.shift() : undefined;
    if (oldest && this.#byKey.get(oldest.key) === oldest) this.#byKey.delete(oldest.key);
  }
}

function waitingBytesOf({ flows }: Tracked): number {
  return flows[0].waitingBytes + flows[1].waitingBytes;
}
