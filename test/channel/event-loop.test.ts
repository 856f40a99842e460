import { afterEach, expect, test, vi } from 'vitest';

afterEach(() => [vi.unstubAllGlobals(), vi.restoreAllMocks()]);

test.each([
  ['Node', []],
  ['an older Node', ['scheduler']],
  ['a browser', ['scheduler', 'setImmediate']],
  ['jsdom', ['scheduler', 'setImmediate', 'MessageChannel']],
])('a task waits for the event loop in %s', async (_, [scheduler, ...globals]) => {
  if (scheduler) vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
  for (const name of globals) vi.stubGlobal(name, undefined);
  vi.resetModules();
  const { afterEventLoop } = await import('../../channel/pacer.js');
  const order = [];
  const done = new Promise(afterEventLoop).then((value) => order.push(value ?? 'task'));
  for (let count = 0; count < 10; count++) await undefined;
  await new Promise(process.nextTick);
  order.push('promises');
  await done;
  expect(order).toEqual(['promises', 'task']);
});
