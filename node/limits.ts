import { Budget } from '../channel/budget.js';
import {
  type ChannelOptions,
  CONNECTION_OPTIONS,
  type ConnectionSettings,
} from '../channel/stream-transport.js';
import { checkWaterMarks } from '../channel/transport.js';
import { integer, milliseconds, withoutDefault } from '../support/options.js';
import { loadV8 } from './builtins.js';

/** Options of a channel on a socket or a Node stream. */
export interface SocketOptions extends ChannelOptions {
  /**
   * The memory that pipelines may hold: for `listen`, across all its connections. Past it, the connection that
   * holds most fails. Channels that are given none share one bound: half of V8's heap limit, or a third if that
   * is under 1 GiB.
   */
  maxHeldBytes?: number | undefined;
  /** How many milliseconds a peer may send nothing inside a message. Default 0, which is for ever. */
  messageTimeout?: number | undefined;
}

export const SOCKET_OPTIONS = {
  ...CONNECTION_OPTIONS,
  maxHeldBytes: withoutDefault(integer(1, 1)),
  messageTimeout: milliseconds(0),
};

/** The options of `node:net`. The first probe goes out after a minute of silence. */
export const TCP_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

let shared: Budget | undefined;

/** There is one heap, so a bound for each server or client would not keep the process alive. */
function sharedBudget(): Budget {
  if (shared) return shared;
  const heap = loadV8().getHeapStatistics().heap_size_limit;
  // The limit includes the young generation, which is much of a small heap and keeps nothing for long.
  shared = new Budget(Math.floor(heap / (heap < 2 ** 30 ? 3 : 2)), false);
  return shared;
}

export function withBudget<Settings extends ConnectionSettings & Pick<SocketOptions, 'maxHeldBytes'>>(
  settings: Settings,
): Settings {
  checkWaterMarks(settings);
  const { maxHeldBytes } = settings;
  return {
    ...settings,
    budget: maxHeldBytes === undefined ? sharedBudget() : new Budget(maxHeldBytes, true),
  };
}
