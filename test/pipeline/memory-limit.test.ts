import { afterEach, expect, test, vi } from 'vitest';

const [MIB, GIB] = [2 ** 20, 2 ** 30];

async function onMachine({ heap, memory, container }) {
  const modules = {
    v8: heap && { getHeapStatistics: () => ({ heap_size_limit: heap }) },
    os: memory && { totalmem: () => memory },
  };
  vi.resetModules();
  vi.doMock('../../support/builtins.js', () => ({ builtin: (name) => modules[name] }));
  vi.spyOn(process, 'constrainedMemory').mockReturnValue(container);
  return import('../../pipeline/memory-limit.js');
}

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

test.each([
  ['a large heap', { heap: 8 * GIB, memory: 16 * GIB }, { heap: 4 * GIB, total: 4 * GIB }],
  ['a small heap', { heap: 96 * MIB, memory: 16 * GIB }, { heap: 32 * MIB, total: 2 * GIB }],
  [
    'a container',
    { heap: 96 * MIB, memory: 16 * GIB, container: 256 * MIB },
    { heap: 32 * MIB, total: 128 * MIB },
  ],
  ['a browser', {}, { heap: GIB, total: 2 * GIB }],
])('the default bounds follow %s', async (_, machine, bounds) =>
  expect((await onMachine(machine)).defaultBounds()).toEqual(bounds),
);

test('Deno is not asked for the size of its machine', async () => {
  vi.stubGlobal('Deno', {});
  expect((await onMachine({ heap: 96 * MIB, memory: 128 * MIB })).defaultBounds().total).toBe(2 * GIB);
});

test('bytes outside the heap meet only the larger bound', async () => {
  const { boundPassed } = await onMachine({ heap: 96 * MIB, memory: 256 * MIB });
  const held = [
    [40, 40],
    [100, 1],
    [200, 1],
  ];
  expect(held.map(([total, onHeap]) => boundPassed(undefined, total * MIB, onHeap * MIB))).toEqual([
    32 * MIB,
    undefined,
    128 * MIB,
  ]);
});
