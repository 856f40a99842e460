import { stringify } from './json.js';

const CONTEXT = 30;
const LONGEST_SHOWN = 160;

function excerpt(value: unknown, from = 0): string {
  if (value === undefined) return 'nothing';
  const text = stringify(typeof value === 'string' ? value.slice(from) : value);
  return (
    (from > 0 ? '...' : '') + (text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}...` : text)
  );
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Where two JSON values first differ, as lines for a person, or undefined if they are equal. */
export function firstDifference(expectedRoot: unknown, actualRoot: unknown): string | undefined {
  const unvisited: [path: string, expected: unknown, actual: unknown][] = [['', expectedRoot, actualRoot]];
  for (let next = unvisited.pop(); next; next = unvisited.pop()) {
    const [path, expected, actual] = next;
    if (expected === actual) continue;
    const isList = Array.isArray(expected);
    if (isContainer(expected) && isContainer(actual) && isList === Array.isArray(actual)) {
      for (const key of Object.keys({ ...expected, ...actual }).reverse()) {
        const own = (side: Record<string, unknown>): unknown =>
          Object.hasOwn(side, key) ? side[key] : undefined;
        unvisited.push([isList ? `${path}[${key}]` : `${path}.${key}`, own(expected), own(actual)]);
      }
      continue;
    }
    let same = 0;
    if (typeof expected === 'string' && typeof actual === 'string')
      while (expected[same] === actual[same]) same++;
    const from = Math.max(0, same - CONTEXT);
    const place = path.replace(/^\./, '') + (same > 0 ? `, character ${same}` : '');
    return `at ${place}\n  expected: ${excerpt(expected, from)}\n  received: ${excerpt(actual, from)}`;
  }
  return undefined;
}
