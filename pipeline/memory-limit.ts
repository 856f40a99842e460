import { builtin } from '../support/builtins.js';
import { integer, type Option, withoutDefault } from '../support/options.js';
import { CodecError } from './codec-error.js';

export const MAX_HELD_BYTES: Option<number | undefined> = withoutDefault(integer(1, 1));

/** No default is lower, so most programs never load what knows the heap's size. */
export const LEAST_BOUND: number = 4 * 2 ** 20;
const GIB = 2 ** 30;

let defaults: { readonly heap: number; readonly total: number } | undefined;

/** The default bounds: one for what lies on the JavaScript heap, and one for that and all bytes together. */
export function defaultBounds(): { readonly heap: number; readonly total: number } {
  if (defaults) return defaults;
  const limit =
    builtin<{ getHeapStatistics?(): { heap_size_limit: number } }>('v8')?.getHeapStatistics?.()
      .heap_size_limit || 2 * GIB;
  // The limit includes the young generation, which is much of a small heap and keeps nothing for long.
  const heap = Math.floor(limit / (limit < GIB ? 3 : 2));
  // Deno would ask for permission.
  const machine = 'Deno' in globalThis ? undefined : builtin<{ totalmem(): number }>('os')?.totalmem();
  const memory = Math.min(machine || 4 * GIB, globalThis.process?.constrainedMemory?.() || 4 * GIB);
  defaults = { heap, total: Math.max(heap, Math.min(2 * GIB, Math.floor(memory / 2))) };
  return defaults;
}

/** The bound that this much memory passes, if any. */
export function boundPassed(
  maxHeldBytes: number | undefined,
  total: number,
  onHeap: number,
): number | undefined {
  if (maxHeldBytes !== undefined) return total > maxHeldBytes ? maxHeldBytes : undefined;
  if (total <= LEAST_BOUND) return undefined;
  const bounds = defaultBounds();
  return onHeap > bounds.heap ? bounds.heap : total > bounds.total ? bounds.total : undefined;
}

export function memoryLimit(excess: string): CodecError {
  const message = `${excess}; raise maxHeldBytes to allow that`;
  return new CodecError({
    kind: 'too-long',
    code: 'channel.memory-limit',
    message,
    option: 'maxHeldBytes',
    status: 503,
  });
}
