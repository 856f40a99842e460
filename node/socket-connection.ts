import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Connection } from '../channel/connection.js';
import { outputLost } from '../channel/deadlines.js';
import { CLOSED, OPEN } from '../channel/phases.js';
import type { ChannelSettings } from '../channel/transport.js';
import { Watchdog } from '../channel/watchdog.js';
import type { Channel } from '../pipeline/channel.js';
import { toError, truncated } from '../pipeline/codec-error.js';
import { isTlsSocket } from './builtins.js';
import type { DuplexTransport } from './duplex-transport.js';

/** A channel on a Node stream. */
export interface SocketChannel<Reads = unknown, Writes = unknown> extends Channel<Reads, Writes> {
  /** The stream, for its options and TLS details; of a pair, the readable. The channel reads, writes and closes it. */
  readonly socket: Duplex;
}

/** What only a channel in Node has: a socket, StartTLS, a place in a server, and `messageTimeout`. */
export class SocketConnection extends Connection implements SocketChannel {
  declare readonly transport: DuplexTransport;
  declare readonly settings: ChannelSettings & { readonly messageTimeout?: number };
  /** The host that a client asked for, which a certificate must name. */
  host: string | undefined;
  /** While TLS is being started, nothing is decoded. */
  isSecuring = false;
  // Its neighbours among its server's channels.
  older: SocketConnection | undefined;
  newer: SocketConnection | undefined;
  #messageWatch: Watchdog | undefined;

  get plainPort(): number | undefined {
    const { stream } = this.transport;
    return this.isSecuring || isTlsSocket(stream) ? undefined : (stream as Partial<Socket>).remotePort;
  }

  get socket(): Duplex {
    return this.transport.stream as Duplex;
  }

  override get isThrottled(): boolean {
    return this.isSecuring || super.isThrottled;
  }

  /** A server that is closing waits no longer. */
  expire(): void {
    const { life, output, outlet, work, transport } = this;
    if (this.phase === CLOSED) return;
    const isCut = output.pendingBytes > 0 || work.writes > 0 || transport.isOutputInDoubt;
    if (this.phase.decodes) life.reportBacklog('The server closed', outlet.messages.takeAll().length);
    life.finish(life.ending.breakage ?? (isCut && !life.ending.loss ? outputLost() : undefined));
    transport.destroy();
  }

  protected override checkLimits(): void {
    super.checkLimits();
    const { messageTimeout } = this.settings;
    try {
      if (messageTimeout) this.#watchMessage(messageTimeout);
    } catch (thrown) {
      // Handlers are asked what they hold, and that is users' code.
      this.life.destroy(toError(thrown));
    }
  }

  #watchMessage(timeout: number): void {
    const { pipeline } = this;
    // A peer that is not being read from has not stalled.
    const isReading = this.phase === OPEN && pipeline.head.canEmit;
    if (!isReading || !pipeline.links().some((link) => link.handler.holdsInput)) {
      this.#messageWatch?.stop();
      return;
    }
    this.#messageWatch ??= new Watchdog(pipeline.tail);
    this.#messageWatch.watch(timeout, this.bytesRead, () => {
      const message = `The peer sent nothing for ${timeout} ms inside a message; raise messageTimeout to wait longer`;
      const details = { message, option: 'messageTimeout', status: 408 };
      this.life.refuse(truncated('channel.message-timeout', '', details), false);
    });
  }
}
