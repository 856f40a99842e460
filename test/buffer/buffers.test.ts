import fc from 'fast-check';
import { ByteBuffer, CompositeBuffer, hexDump, startsTlsRecord } from 'framewright';
import { cutInto, cuts } from 'framewright/fuzz';
import { describe, expect, test } from 'vitest';
import { ByteQueue } from '../../buffer/byte-queue.js';
import { bytes, latin1, SEED, thrownBy } from '../support/helpers.js';

const order = fc.constantFrom('big', 'little');
const width = fc.constantFrom(1, 2, 3, 4);
const suffix = (byteOrder) => (byteOrder === 'big' ? 'BE' : 'LE');

/** A type of value: its method's name and arguments, its size, and how Node's Buffer reads it. */
const types = fc.oneof(
  fc
    .tuple(width, order)
    .map(([size, end]) => [
      'Uint',
      [size, end],
      size,
      (model, at) => model[`readUInt${suffix(end)}`](at, size),
    ]),
  fc
    .tuple(width, order)
    .map(([size, end]) => [
      'Int',
      [size, end],
      size,
      (model, at) => model[`readInt${suffix(end)}`](at, size),
    ]),
  order.map((end) => ['BigUint', [end], 8, (model, at) => model[`readBigUInt64${suffix(end)}`](at)]),
  order.map((end) => ['BigInt', [end], 8, (model, at) => model[`readBigInt64${suffix(end)}`](at)]),
  order.map((end) => ['Float', [4, end], 4, (model, at) => model[`readFloat${suffix(end)}`](at)]),
  order.map((end) => ['Float', [8, end], 8, (model, at) => model[`readDouble${suffix(end)}`](at)]),
  fc
    .nat(9)
    .map((size) => ['Bytes', [size], size, (model, at) => new Uint8Array(model.subarray(at, at + size))]),
  fc
    .tuple(fc.nat(9), fc.constantFrom('utf8', 'latin1'))
    .map(([size, encoding]) => [
      'Text',
      [size, encoding],
      size,
      (model, at) => model.toString(encoding, at, at + size),
    ]),
);

const steps = fc.array(
  fc.record({
    action: fc.constantFrom(
      'get',
      'read',
      'read',
      'add',
      'add',
      'gather',
      'discard',
      'mark',
      'reset',
      'search',
      'consolidate',
    ),
    type: types,
    index: fc.integer({ min: -1, max: 30 }),
    data: fc.oneof(fc.uint8Array({ maxLength: 12 }), fc.uint8Array({ max: 1, maxLength: 3 })),
  }),
  { maxLength: 40, size: 'max' },
);

describe.each([
  ['ByteBuffer', () => new ByteBuffer()],
  ['CompositeBuffer', () => new CompositeBuffer()],
])('%s', (_, make) => {
  test('behaves as a plain array with two indices', () => {
    const property = fc.property(steps, (script) => {
      const buffer = make();
      let [model, reader, mark] = [Buffer.alloc(0), 0, 0];
      for (const { action, type, index, data } of script) {
        const [name, parameters, size, fromModel] = type;
        if (action === 'get' || action === 'read') {
          const at = action === 'get' ? index : reader;
          const call = () =>
            action === 'get' ? buffer[`get${name}`](at, ...parameters) : buffer[`read${name}`](...parameters);
          if (at < 0 || at + size > model.length) expect(call).toThrow(RangeError);
          else {
            expect(call()).toEqual(fromModel(model, at));
            if (action === 'read') reader += size;
          }
        } else if (action === 'add' || action === 'gather') {
          (buffer.writeBytes ?? (action === 'add' ? buffer.append : buffer.gather)).call(buffer, data);
          model = Buffer.concat([model, data]);
        } else if (action === 'discard') {
          buffer.discardReadBytes();
          [model, reader, mark] = [model.subarray(reader), 0, Math.max(0, mark - reader)];
        } else if (action === 'mark') {
          buffer.mark();
          mark = reader;
        } else if (action === 'reset') {
          buffer.reset();
          reader = mark;
        } else if (action === 'search') expect(buffer.indexOf(data)).toBe(model.indexOf(data, reader));
        else buffer.consolidate?.();
        expect([buffer.readerIndex, buffer.writerIndex, [...buffer]]).toEqual([
          reader,
          model.length,
          [...model.subarray(reader)],
        ]);
      }
    });
    fc.assert(property, { ...SEED, numRuns: 500 });
  });
});

describe('ByteBuffer', () => {
  test('writes and sets the bytes that it reads', () => {
    const property = fc.property(
      types,
      fc.uint8Array({ minLength: 9, maxLength: 9 }),
      ([name, parameters, size, fromModel], data) => {
        const value = fromModel(Buffer.from(data), 0);
        fc.pre(!Number.isNaN(value) && parameters[1] !== 'utf8');
        const rest = name === 'Bytes' || name === 'Text' ? parameters.slice(1) : parameters;
        expect(new ByteBuffer()[`write${name}`](value, ...rest).readBytes()).toEqual(data.slice(0, size));
        expect(
          ByteBuffer.wrap(new Uint8Array(10))
            [`set${name}`](1, value, ...rest)
            .getBytes(1, size),
        ).toEqual(data.slice(0, size));
      },
    );
    fc.assert(property, { ...SEED, numRuns: 500 });
  });

  test('varints', () => {
    expect(new ByteBuffer().writeVarint(300).readBytes()).toEqual(Uint8Array.of(0xac, 0x02));
    expect(ByteBuffer.copyOf('abc').setVarint(1, 300).getVarint(1)).toBe(300);
    fc.assert(
      fc.property(fc.maxSafeNat(), (value) => new ByteBuffer().writeVarint(value).readVarint() === value),
      SEED,
    );
    for (const [text, cause] of [
      ['\x80', "buffer's end"],
      ['\x80'.repeat(11), 'ten bytes'],
      [`${'\xff'.repeat(8)}\x7f`, '2^53'],
    ]) {
      const buffer = ByteBuffer.wrap(bytes(text));
      expect(() => buffer.readVarint()).toThrow(cause);
      expect(buffer.readerIndex).toBe(0);
    }
  });

  test.each([
    ['writeUint', 256, 1],
    ['writeUint', -1, 4],
    ['writeInt', 128, 1],
    ['writeInt', 1.5, 2],
    ['writeUint', 1, 5],
    ['writeUint', 1, 2, 'middle'],
    ['writeBigUint', -1n],
    ['writeBigInt', 2n ** 63n],
    ['writeFloat', 1, 2],
    ['writeVarint', -1],
    ['writeText', '€', 'latin1'],
    ['writeText', 'a', 'hex'],
  ])('%s(%s, %s) is refused and writes nothing', (method, ...parameters) => {
    const buffer = new ByteBuffer();
    expect(() => buffer[method](...parameters)).toThrow(RangeError);
    expect(buffer.writerIndex).toBe(0);
  });

  test('grows up to its maximum and no further', () => {
    const buffer = new ByteBuffer({ initialCapacity: 2, maxCapacity: 5 }).writeText('abcde');
    expect(() => buffer.writeUint(1, 1)).toThrow('maxCapacity is 5');
    expect([buffer.capacity, buffer.readText(3)]).toEqual([5, 'abc']);
    buffer.discardReadBytes();
    expect(buffer.writeText('fgh').readText()).toBe('defgh');
  });

  test('wrapping and slicing share memory, and copying does not', () => {
    const source = bytes('abcd');
    const [slice, copy] = [ByteBuffer.wrap(source).slice(1, 2), ByteBuffer.copyOf(ByteBuffer.wrap(source))];
    slice.setText(0, 'X').writeText('!');
    expect([latin1(source), slice.readText(), copy.readText()]).toEqual(['aXcd', 'Xc!', 'abcd']);
  });

  test('read-only views and the empty buffer refuse every change', () => {
    const view = ByteBuffer.copyOf('abc').asReadOnly();
    for (const buffer of [view, view.slice(), ByteBuffer.EMPTY]) {
      expect(() => buffer.writeText('x')).toThrow('read-only');
      expect(() => Object.assign(buffer, { writerIndex: 0 })).toThrow('read-only');
    }
    expect([view.isReadOnly, view.readText()]).toEqual([true, 'abc']);
  });

  test('the indices can be set, in order', () => {
    const buffer = Object.assign(ByteBuffer.copyOf('abcd'), { readerIndex: 1, writerIndex: 3 });
    expect(() => Object.assign(buffer, { writerIndex: 0 })).toThrow('from 1 to 4');
    expect(() => Object.assign(buffer, { readerIndex: 4 })).toThrow(RangeError);
    expect([buffer.indexOf('d'), buffer.indexOf(0x63), buffer.readText()]).toEqual([-1, 2, 'bc']);
  });

  test('equality and order go by the readable bytes', () => {
    const property = fc.property(
      fc.uint8Array({ max: 2, maxLength: 3 }),
      fc.uint8Array({ max: 2, maxLength: 3 }),
      cuts(),
      (left, right, sizes) => {
        expect(ByteBuffer.wrap(left).compare(new CompositeBuffer(cutInto(right, sizes)))).toBe(
          Buffer.compare(left, right),
        );
        expect(ByteBuffer.wrap(left).equals(right)).toBe(Buffer.compare(left, right) === 0);
      },
    );
    fc.assert(property, SEED);
    expect(ByteBuffer.copyOf('a')).not.toEqual(ByteBuffer.copyOf('b'));
  });
});

test('a subclass of ByteBuffer may have its own bytes(), and a getBytes that copies', () => {
  class Packet extends ByteBuffer {
    bytes() {
      return this.getBytes(0, this.writerIndex);
    }
    getBytes(index, length) {
      return super.getBytes(index, length).slice();
    }
  }
  expect([...new Packet().writeUint(0, 2).writeUint(3, 1).setUint(0, 258, 2).bytes()]).toEqual([1, 2, 3]);
});

describe('CompositeBuffer', () => {
  test('copies only across a seam', () => {
    const [first, second] = [bytes('abc'), bytes('def')];
    const buffer = new CompositeBuffer([first, second]);
    expect(buffer.getBytes(4, 2).buffer).toBe(second.buffer);
    buffer.skip(2);
    expect(buffer.parts.map(latin1)).toEqual(['c', 'def']);
    expect(buffer.consolidate().parts.map(latin1)).toEqual(['cdef']);
  });

  test.each([3, 4])('discards %i bytes, of which a part has been transferred', (length) => {
    const buffer = new CompositeBuffer([bytes('abc'), bytes('de'), bytes('f')]);
    const first = buffer.readBytes(3);
    structuredClone(first, { transfer: [first.buffer] });
    buffer.readerIndex = length;
    buffer.discardReadBytes();
    expect(buffer.append(bytes('g')).readText()).toBe('abcdefg'.slice(length));
  });

  test('gather copies small parts together, and keeps large ones', () => {
    const [read, large] = [new Uint8Array(65536), new Uint8Array(8192)];
    const buffer = new CompositeBuffer().gather(large);
    for (let at = 0; at < 10_000; at++) buffer.gather(read.subarray(at, at + 1));
    expect(buffer.parts[0].buffer).toBe(large.buffer);
    expect(buffer.parts.length).toBeLessThan(10);
    expect(buffer.parts.some((part) => part.buffer === read.buffer)).toBe(false);
  });
});

test('hexDump shows offsets, sixteen bytes and printable text', () => {
  expect(hexDump(bytes('GET / HTTP/1.1\r\n\x00\xff\x1b'), { offset: 16 }).split('\n')).toEqual([
    '00000010  47 45 54 20 2f 20 48 54  54 50 2f 31 2e 31 0d 0a  |GET / HTTP/1.1..|',
    '00000020  00 ff 1b                                          |...|',
  ]);
  expect(hexDump(ByteBuffer.copyOf('abc'), { maxBytes: 1 })).toMatch(/\|a\|\n\.\.\. 2 more bytes$/);
  expect(hexDump(bytes(''))).toBe('');
  expect(thrownBy(() => hexDump('text'))).toBeInstanceOf(TypeError);
});

test.each([
  ['\x16\x03\x01\x02\x00', true],
  ['\x15\x03\x03\x00\x02', true],
  ['\x16\x03', undefined],
  ['', undefined],
  ['G', false],
  ['\x16\x02', false],
  ['\x16\x03\x01\xff', false],
])('startsTlsRecord(%j) is %s', (text, expected) => expect(startsTlsRecord(bytes(text))).toBe(expected));

describe('ByteQueue', () => {
  test('gives back what it was given, in order, and counts no less than it holds', () => {
    const step = fc.tuple(
      fc.constantFrom('append', 'gather', 'appendCopy', 'take'),
      fc.oneof(fc.nat(300), fc.nat(5000)),
    );
    const property = fc.property(fc.array(step, { maxLength: 60 }), (steps) => {
      const queue = new ByteQueue();
      const [given, taken] = [[], []];
      for (const [index, [verb, length]] of steps.entries()) {
        if (verb === 'take') taken.push(...queue.take(Math.min(length, queue.length)));
        else {
          given.push(Uint8Array.from({ length }, (_, at) => index + at));
          queue[verb](given.at(-1));
        }
        expect(queue.length).toBe(Buffer.concat(given).length - Buffer.concat(taken).length);
        expect(queue.heldMemory).toBeGreaterThanOrEqual(queue.length);
      }
      expect(Buffer.concat([...taken, queue.join()]).equals(Buffer.concat(given))).toBe(true);
      expect(queue.heldMemory).toBe(0);
    });
    fc.assert(property, { ...SEED, numRuns: 300 });
  });

  test('a part that was transferred is an error, not a gap', () => {
    const [queue, gone] = [new ByteQueue(), bytes('ab')];
    for (const part of [gone, bytes('cd')]) queue.append(part);
    structuredClone(gone, { transfer: [gone.buffer] });
    expect(() => queue.take(2)).toThrow(TypeError);
  });
});
