import { readFileSync } from 'node:fs';
import { constants, gunzipSync } from 'node:zlib';
import { asBytes, type Bytes, concat } from '../buffer/bytes.js';
import { CaptureReader } from '../capture/capture-reader.js';
import type { ConnectionListener, TcpConnection } from '../capture/connections.js';
import { type End, type Gap, gapError } from '../capture/flow.js';
import { formatEndpoint } from '../capture/layers.js';
import { clientOf, otherEnd, signOf } from '../capture/sides.js';
import { type CodecError, malformed, toError, truncated } from '../pipeline/codec-error.js';

/** What one side of a connection sent. */
export interface CapturedStream {
  /** As `host:port`. */
  readonly address: string;
  /** Its bytes in order, with one array for each TCP segment, up to the first that is missing. */
  readonly reads: Bytes[];
  /** Set if bytes are missing. It says how many, and where. */
  readonly error: CodecError | undefined;
}

/** A TCP connection in a capture. */
export interface CapturedConnection {
  /** From 1, as `framewright decode` numbers it. */
  readonly number: number;
  readonly client: CapturedStream;
  readonly server: CapturedStream;
  /** The reads of both sides, in the order in which they could be read. */
  readonly segments: { readonly from: 'client' | 'server'; readonly time: Date; readonly data: Bytes }[];
}

const SIGN_READS = 32;

class Collector implements ConnectionListener {
  readonly #connection: TcpConnection;
  readonly #clock: { readonly time: number };
  readonly #segments: { end: End; time: Date; data: Bytes }[] = [];
  readonly #errors: (CodecError | undefined)[] = [];

  constructor(connection: TcpConnection, clock: { readonly time: number }) {
    this.#connection = connection;
    this.#clock = clock;
  }

  onData(end: End, data: Uint8Array): void {
    if (!this.#errors[end])
      this.#segments.push({ end, time: new Date(this.#clock.time / 1000), data: data as Bytes });
  }

  onGap(end: End, gap: Gap): void {
    this.#errors[end] ??= gapError(gap);
  }

  onEnd(): void {}

  onClose(): void {}

  result(): CapturedConnection {
    const streams = ([0, 1] as const).map((end) => ({
      address: formatEndpoint(this.#connection.endpoints[end]),
      reads: this.#segments.filter((segment) => segment.end === end).map(({ data }) => data),
      error: this.#errors[end],
    }));
    const [first, second] = streams.map(({ reads }, end) =>
      signOf(concat(reads.slice(0, SIGN_READS)), end as End),
    );
    const client = clientOf(this.#connection, first ?? second);
    return {
      number: this.#connection.number,
      client: streams[client],
      server: streams[otherEnd(client)],
      segments: this.#segments.map(({ end, time, data }) => ({
        from: end === client ? 'client' : 'server',
        time,
        data,
      })),
    };
  }
}

export function gzipError(thrown: unknown): CodecError {
  const cause = toError(thrown);
  return (cause as { code?: string }).code === 'Z_BUF_ERROR'
    ? truncated('capture.truncated', 'a gzip stream', { cause })
    : malformed('capture.bad-gzip', `The capture cannot be unpacked: ${cause.message}`, { cause });
}

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** As much as a gzip file that is cut short or damaged gives. zlib drops its output at a fault, so that is searched for. */
export function gunzipStart(bytes: Uint8Array): Uint8Array {
  let unpacked: Uint8Array = new Uint8Array(0);
  for (let [good, bad, length] = [0, bytes.length + 1, bytes.length]; length > good; ) {
    try {
      unpacked = gunzipSync(bytes.subarray(0, length), { finishFlush: constants.Z_SYNC_FLUSH });
      good = length;
    } catch {
      bad = length;
    }
    length = Math.floor((good + bad) / 2);
  }
  return unpacked;
}

/**
 * Reads a pcap or pcapng file, gzipped or not, and returns its TCP connections. What is wrong with the file is
 * thrown as a `CodecError`, with all that could be read in its `connections`.
 *
 * @example
 * const [{ client }] = readCapture('bug.pcap');
 * decodeAll(orderPipeline(), ...client.reads);
 */
export function readCapture(file: string | URL | ArrayBufferLike | ArrayBufferView): CapturedConnection[] {
  let bytes = asBytes(file) ?? readFileSync(file as string | URL);
  const problems: Error[] = [];
  try {
    if (isGzip(bytes)) bytes = gunzipSync(bytes);
  } catch (error) {
    problems.push(gzipError(error));
    bytes = gunzipStart(bytes);
  }
  const collectors: Collector[] = [];
  const reader: CaptureReader = new CaptureReader((connection) => {
    const collector = new Collector(connection, reader.connections);
    collectors.push(collector);
    return collector;
  });
  reader.feed(bytes);
  problems.push(...[reader.endFile() ?? []].flat(), ...reader.end());
  const connections = collectors.map((collector) => collector.result());
  if (problems.length === 0) return connections;
  // Not enumerable, since a logger would print them.
  throw Object.defineProperty(problems[0], 'connections', { value: connections });
}
