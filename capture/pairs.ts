import type { NamedProtocol, Side } from '../protocols/protocol.js';
import { isProtocolName, NAMED } from '../protocols/table.js';

/** The protocols of a connection's two directions. */
export type Sides = Readonly<Record<Side, NamedProtocol>>;

const ALL = Object.values(NAMED);

/** By any name for the pair. */
export function sidesOf(name: string): Sides | undefined {
  const wanted = (isProtocolName(name) && NAMED[name].pair?.name) || name;
  const [client, server] = ['client', 'server'].map((side) =>
    ALL.find(({ pair }) => pair?.name === wanted && pair.side === side),
  );
  if (client && server) return { client, server };
  return isProtocolName(name) ? { client: NAMED[name], server: NAMED[name] } : undefined;
}

export function pairNames(): string[] {
  return [...new Set(ALL.map(({ name, pair }) => pair?.name ?? name))];
}
