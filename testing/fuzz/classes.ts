import { isBytes } from '../../buffer/bytes.js';

function membersOf(value: object): Record<string, unknown> {
  return (value instanceof Map || value instanceof Set ? [...value] : value) as Record<string, unknown>;
}

/**
 * Where an instance of a class was sent and something else came back, since records keep only fields. A plain object
 * that was sent may come back as any class.
 */
export function otherClass(
  sentRoot: readonly unknown[],
  decodedRoot: readonly unknown[],
): string | undefined {
  const unvisited: [path: string, sent: unknown, decoded: unknown][] = [['messages', sentRoot, decodedRoot]];
  for (let next = unvisited.pop(); next; next = unvisited.pop()) {
    const [path, sent, decoded] = next;
    if (typeof sent !== 'object' || sent === null || isBytes(sent)) continue;
    const [expected, received] = [sent, Object(decoded)].map((each) => each.constructor?.name ?? 'Object');
    if (expected !== 'Object' && expected !== received)
      return `at ${path}\n  expected: a ${expected}\n  received: a ${received}`;
    const others = membersOf(Object(decoded));
    for (const [key, member] of Object.entries(membersOf(sent)))
      if (key in others) unvisited.push([`${path}.${key}`, member, others[key]]);
  }
  return undefined;
}
