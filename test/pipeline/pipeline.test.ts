import {
  CodecError,
  EmbeddedChannel,
  Handler,
  LineBasedFrameDecoder,
  LoggingHandler,
  pipeline,
  RedisDecoder,
  RedisEncoder,
  redisSimple,
} from 'framewright';
import { describe, expect, test, vi } from 'vitest';
import { bytes, collect, harness, latin1, thrownBy, tick, written } from '../support/helpers.js';

const tag = (label) => ({
  name: label,
  onRead: (message, ctx) => ctx.emit(`${message}>${label}`),
  onWrite: (message, ctx) => ctx.write(`${message}<${label}`),
});
const fail = (message) => () => {
  throw new Error(message);
};

describe('direction', () => {
  test('reads go toward the application and writes toward the wire, past handlers with no hook', () => {
    const channel = new EmbeddedChannel(pipeline().add(tag('a')).add({}).add(tag('b')));
    expect([channel.writeInbound('in'), channel.writeOutbound('out')]).toEqual([true, true]);
    expect([channel.readInbound(), channel.readOutbound()]).toEqual(['in>a>b', 'out<b<a']);
    expect([channel.readInbound(), channel.readOutbound(), channel.finish()]).toEqual([
      undefined,
      undefined,
      false,
    ]);
  });

  test("a context's write starts at its own place", () => {
    const channel = new EmbeddedChannel(tag('a'), (message, ctx) => ctx.write(message), tag('b'));
    channel.writeInbound('x');
    expect(channel.outboundMessages).toEqual(['x>a<a']);
  });

  test('events reach the handlers that have a hook, until one keeps them', () => {
    const keeper = { onEvent: (event, ctx) => event.kind === 'kept' || ctx.emitEvent(event) };
    const { channel, events } = harness(tag('a'), keeper);
    channel.emitEvent({ kind: 'kept' });
    channel.emitEvent({ kind: 'passed', detail: 1 });
    expect(events).toEqual([{ kind: 'passed', detail: 1 }]);
  });
});

test('lifecycle hooks run in order, once', () => {
  const calls = [];
  const hooks = ['onAdded', 'onActive', 'onReadComplete', 'onInactive', 'onRemoved'];
  const watcher = (label) =>
    Object.fromEntries(hooks.map((hook) => [hook, () => calls.push(`${label}.${hook}`)]));
  const channel = new EmbeddedChannel(watcher('a'), watcher('b'));
  channel.writeInbound('x');
  channel.finish();
  channel.finish();
  channel.close();
  channel.destroy();
  expect(calls).toEqual(hooks.flatMap((hook) => [`a.${hook}`, `b.${hook}`]));
  expect(channel.isOpen).toBe(false);
});

describe('errors', () => {
  test('one that no handler takes is thrown from the call that caused it', () => {
    const channel = new EmbeddedChannel((message) => fail(message)());
    expect(() => channel.writeInbound('first', 'second')).toThrow('first');
    expect(channel.writeInbound()).toBe(false);
    expect(() => channel.checkException()).toThrow('second');
    channel.checkException();
  });

  test('a rejection is thrown by checkException', async () => {
    const channel = new EmbeddedChannel(async () => fail('later')());
    channel.writeInbound('x');
    await tick();
    expect(() => channel.checkException()).toThrow('later');
  });

  test("a handler's own hook gets its exception, and an exception there goes to the next", async () => {
    const { channel, errors } = harness(
      { onRead: fail('one'), onError: (error) => fail(`${error.message} two`)() },
      { onError: async (error) => fail(`${error.message} three`)() },
    );
    channel.writeInbound('x');
    await tick();
    expect(errors.map(({ message }) => message)).toEqual(['one two three']);
  });

  test.each(['text', null, {}])('%j is wrapped when thrown', (thrown) => {
    const channel = new EmbeddedChannel(() => {
      throw thrown;
    });
    expect(thrownBy(() => channel.writeInbound('x'))).toMatchObject({
      message: expect.stringContaining('other than an Error'),
      cause: thrown,
    });
  });

  test('a failed connection sends its error through, ahead of onInactive', () => {
    const failure = new Error('reset');
    const onInactive = vi.fn();
    const { channel, errors } = harness({ onInactive });
    channel.destroy(failure);
    expect([errors, onInactive.mock.calls[0][1]]).toEqual([[failure], failure]);
  });

  test('one that comes after the close is still reported', () => {
    const { channel, ctx } = harness();
    channel.close();
    ctx.emitError(new Error('late'));
    expect(() => channel.checkException()).toThrow('late');
  });

  test('a CodecError keeps its fields and its cause', () => {
    const error = new CodecError({
      kind: 'too-long',
      code: 'x.y',
      message: 'm',
      offset: 3,
      status: 413,
      cause: 1,
    });
    expect(error).toMatchObject({
      name: 'CodecError',
      kind: 'too-long',
      code: 'x.y',
      offset: 3,
      status: 413,
      cause: 1,
      recoverable: false,
    });
  });
});

describe('names and sharing', () => {
  test('come from add, the handler or its class, and never repeat', () => {
    class Mine extends Handler {}
    const built = pipeline()
      .add(new Mine())
      .add(new Mine())
      .add(new RedisDecoder(), 'resp')
      .add({})
      .add(Object.create(null))
      .add(function reply() {})
      .add(() => {});
    expect(new EmbeddedChannel(built).pipeline.names).toEqual([
      'Mine',
      'Mine#2',
      'resp',
      'handler',
      'handler#2',
      'reply',
      'function',
    ]);
  });

  test.each([
    ['a name that is taken', () => pipeline().add({}, 'a').add({}, 'a'), 'already has a handler named "a"'],
    ['an empty name', () => pipeline().add({}, ''), 'name must be a string'],
    ['a class', () => pipeline().add(RedisDecoder), 'new RedisDecoder()'],
    ['undefined', () => pipeline().add(undefined), 'takes handlers and functions'],
    ['a pipeline', () => pipeline().add(pipeline()), 'takes handlers and functions'],
  ])('%s is refused', (_, action, message) => expect(action).toThrow(message));

  test('a stateful handler, or its pipeline, serves one place only', () => {
    const decoder = new RedisDecoder();
    const built = pipeline().add(decoder);
    new EmbeddedChannel(built);
    expect(() => pipeline().add(decoder)).toThrow('RedisDecoder was added before');
    expect(() => new EmbeddedChannel(built)).toThrow('already on a channel');
    expect(() => built.add({})).toThrow('through channel.pipeline');
  });

  test('a sharable one serves many', () => {
    const logger = { debug: vi.fn() };
    const shared = pipeline().add(new LoggingHandler({ logger }));
    new EmbeddedChannel(shared);
    new EmbeddedChannel(shared);
    expect(logger.debug).toHaveBeenCalledTimes(2);
  });
});

describe('a live pipeline', () => {
  test('adds, replaces and removes by name or by handler', () => {
    const b = tag('b');
    const channel = new EmbeddedChannel(b);
    channel.pipeline
      .addFirst(tag('a'))
      .addLast(tag('e'))
      .addAfter(b, tag('c'))
      .addBefore('e', tag('d'))
      .replace('c', tag('C'), 'c')
      .remove(b);
    channel.writeOutbound('');
    channel.writeInbound('');
    expect([channel.pipeline.names, channel.readInbound(), channel.readOutbound()]).toEqual([
      ['a', 'c', 'd', 'e'],
      '>a>C>d>e',
      '<e<d<C<a',
    ]);
    expect([channel.pipeline.get('a').name, channel.pipeline.get('b')]).toEqual(['a', undefined]);
    expect(() => channel.pipeline.remove('b')).toThrow('no handler named "b"; it has: a, c, d, e');
    expect(() => new EmbeddedChannel().pipeline.remove(b)).toThrow('no such handler; it has: none');
  });

  test('a decoder that is replaced mid-read hands on what it has not read', () => {
    const seen = harness(new LineBasedFrameDecoder());
    seen.onMessage = (message, ctx) =>
      message.kind ?? ctx.pipeline.replace('LineBasedFrameDecoder', new RedisDecoder());
    seen.feed('switch\n+one\r\n+tw', 'o\r\n');
    expect(seen.messages).toEqual([bytes('switch'), redisSimple('one'), redisSimple('two')]);
  });

  test('several changes act as one, and a held end of input follows the bytes', () => {
    const seen = harness(new LineBasedFrameDecoder());
    seen.onMessage = (_, ctx) => ctx.pause();
    seen.feed('a\n+b\r\n');
    seen.channel.finish();
    seen.channel.pipeline.remove('LineBasedFrameDecoder').remove('app').addLast(new RedisDecoder());
    expect([seen.channel.inboundMessages, seen.channel.isOpen]).toEqual([[redisSimple('b')], false]);
  });

  test('a removed handler can still write and emit, and what it held goes on', () => {
    const seen = harness(tag('a'), tag('b'));
    seen.ctx.pause();
    seen.channel.writeInbound('held');
    seen.channel.pipeline.remove('b').remove('app');
    expect(seen.channel.inboundMessages).toEqual(['held>a>b']);
    seen.ctx.write('late');
    seen.ctx.emit('late');
    expect([seen.channel.outboundMessages, seen.channel.inboundMessages[1]]).toEqual([['late<a'], 'late']);
  });

  test('after the close it takes no handler, and says that it holds nothing', () => {
    const seen = harness(new LineBasedFrameDecoder());
    seen.feed('abc');
    seen.ctx.pause();
    seen.feed('de');
    expect(seen.channel.pipeline.describe()).toEqual([
      { name: 'LineBasedFrameDecoder', heldBytes: 5 },
      { name: 'app', heldBytes: 0 },
    ]);
    seen.channel.close();
    seen.channel.pipeline.addLast(tag('late')).remove('app');
    expect([seen.held(), seen.channel.pipeline.names]).toEqual([0, ['LineBasedFrameDecoder', 'app']]);
  });
});

describe('pausing', () => {
  test('takes effect between two messages of one read, and reaches the socket', () => {
    const seen = harness(new LineBasedFrameDecoder());
    seen.onMessage = (_, ctx) => ctx.pause();
    seen.feed('a\nb\nc');
    expect([seen.messages.map(latin1), seen.channel.isReading]).toEqual([['a'], false]);
    seen.onMessage = undefined;
    seen.ctx.resume();
    expect([seen.channel.isReading, seen.messages.map(latin1)]).toEqual([true, ['a', 'b']]);
  });

  test('holds messages, errors and the end in order, whatever emits them', () => {
    const order = [];
    const burst = {
      onRead: (_, ctx) => [
        ctx.emit(bytes('1')),
        ctx.emit(bytes('2')),
        ctx.emitError(new Error('3')),
        ctx.emit(bytes('4')),
      ],
    };
    const channel = new EmbeddedChannel(burst, {
      onRead: (message) => order.push(latin1(message)),
      onError: (error) => order.push(error.message),
      onEnd: () => order.push('end'),
      onAdded: (ctx) => [order.push(ctx), ctx.pause(), ctx.pause()],
    });
    const ctx = order.pop();
    channel.writeInbound('go');
    channel.finish();
    expect([order, channel.pipeline.describe()[1].heldBytes]).toEqual([[], 3]);
    ctx.resume();
    channel.checkException();
    expect(order).toEqual(['1', '2', '3', '4', 'end']);
  });

  test('a close drops held messages but not held errors', () => {
    const seen = harness({ onRead: (message, ctx) => [ctx.emit(message), ctx.emitError(new Error('kept'))] });
    seen.ctx.pause();
    seen.channel.writeInbound('dropped');
    seen.channel.close();
    expect([seen.messages, seen.errors.length]).toEqual([[], 1]);
  });

  test("the channel's own pause is apart from a handler's", () => {
    const seen = harness(new LineBasedFrameDecoder());
    seen.ctx.channel.pause();
    seen.ctx.resume();
    seen.feed('a\n');
    expect(seen.messages).toEqual([]);
    seen.ctx.channel.resume();
    expect([seen.channel.isReading, seen.messages.length]).toEqual([true, 1]);
  });

  test('input fed during delivery waits its turn, and a write does not', () => {
    const seen = harness(new RedisEncoder(), new LineBasedFrameDecoder());
    seen.onMessage = (line) => latin1(line) === 'a' && [seen.feed('c\n'), seen.write(redisSimple('now'))];
    seen.feed('a\nb\n');
    expect([seen.messages.map(latin1), seen.output()]).toEqual([['a', 'b', 'c'], '+now\r\n']);
  });
});

describe('output', () => {
  test('writability follows the water marks, with what handlers hold', async () => {
    const changes = [];
    const { ctx, channel } = harness({ onWritabilityChanged: (own) => changes.push(own.channel.isWritable) });
    ctx.holdOutput(70_000);
    const sent = ctx.channel.send(bytes('x')).then(() => changes.push('sent'));
    await tick();
    ctx.holdOutput(40_000);
    await tick();
    expect([changes, ctx.channel.pendingBytes]).toEqual([[false], 40_000]);
    ctx.holdOutput(0);
    await Promise.all([sent, tick(), ctx.channel.whenWritable()]);
    expect(changes.slice(1).sort()).toEqual(['sent', true]);
    expect(written(channel)).toBe('x');
  });

  test('send rejects when the channel closes first, and afterwards', async () => {
    const { ctx, channel } = harness();
    channel.setWritable(false);
    const [first, second] = [ctx.channel.send(bytes('x')), ctx.channel.whenWritable()];
    channel.destroy();
    for (const waiting of [first, second, ctx.channel.send(bytes('y')), ctx.channel.whenWritable()])
      await expect(waiting).rejects.toMatchObject({ code: 'channel.closed' });
    expect(await ctx.channel.closed).toBeUndefined();
  });

  test('after end, writes are dropped and reads go on', () => {
    const seen = harness();
    seen.ctx.write(bytes('a'));
    seen.ctx.flush();
    seen.ctx.channel.end();
    seen.ctx.end();
    seen.write(bytes('b'));
    seen.feed('c');
    expect([seen.output(), seen.messages.length, seen.channel.isOpen]).toEqual(['a', 1, true]);
  });
});

describe('timers', () => {
  test('run on the clock that tests advance, and can be moved or stopped', () => {
    const { ctx, channel } = harness();
    const times = [];
    const timer = ctx.timer(() => times.push(ctx.channel.clock.now()));
    for (const [delay, wait] of [
      [100, 60],
      [100, 200],
      [100, 0],
      [10, 200],
    ]) {
      timer.start(delay);
      channel.advanceTime(wait);
    }
    timer.start(10);
    timer.stop();
    channel.advanceTime(50);
    expect(times).toEqual([160, 270]);
    expect(() => timer.start(-1)).toThrow(RangeError);
    expect(() => channel.advanceTime(Number.NaN)).toThrow(RangeError);
  });

  test('die with their handler, and report their exceptions', () => {
    const { ctx, channel, errors } = harness();
    const timer = ctx.timer(fail('rang'));
    timer.start(5);
    channel.advanceTime(5);
    timer.start(5);
    channel.pipeline.remove('app');
    channel.advanceTime(5);
    ctx.timer(fail('made late')).start(1);
    channel.advanceTime(5);
    expect(errors.map(({ message }) => message)).toEqual(['rang']);
  });
});

describe('iteration', () => {
  test('yields what came before an error, and then throws it', async () => {
    const channel = new EmbeddedChannel(new RedisDecoder());
    const iterator = channel[Symbol.asyncIterator]();
    channel.writeInbound(bytes('+a\r\n?'));
    expect(await iterator.next()).toEqual({ done: false, value: redisSimple('a') });
    await expect(iterator.next()).rejects.toMatchObject({ code: 'redis.bad-type' });
    expect([await iterator.next(), channel.isOpen]).toEqual([{ done: true, value: undefined }, false]);
    expect(() => channel[Symbol.asyncIterator]()).toThrow('only once');
  });

  test('holds decoding back until messages are taken', async () => {
    const channel = new EmbeddedChannel(new LineBasedFrameDecoder());
    const iterator = channel[Symbol.asyncIterator]();
    channel.writeInbound(bytes('x\n'.repeat(100)));
    channel.finish();
    expect([channel.inboundMessages.length, channel.isReading]).toEqual([16, false]);
    expect(await collect(iterator)).toHaveLength(100);
    expect(channel.isOpen).toBe(false);
  });
});
