import { type ChannelOptions, CONNECTION_OPTIONS } from '../channel/stream-transport.js';
import { milliseconds } from '../support/options.js';

/** Options of a channel on a socket or a Node stream. */
export interface SocketOptions extends ChannelOptions {
  /** How many milliseconds a peer may send nothing inside a message. Default 0, which is for ever. */
  messageTimeout?: number | undefined;
}

export const SOCKET_OPTIONS = {
  ...CONNECTION_OPTIONS,
  messageTimeout: milliseconds(0),
};

/** The options of `node:net`. The first probe goes out after a minute of silence. */
export const TCP_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};
