import fc from 'fast-check';
import { hexDump } from 'framewright';
import { expect, test } from 'vitest';
import { fromHex } from '../../capture/hex-text.js';
import { latin1, SEED } from '../support/helpers.js';

async function read(text, size = Infinity) {
  const input = Buffer.from(text);
  async function* chunks() {
    for (let at = 0; at < input.length; at += size) yield input.subarray(at, at + size);
  }
  let output = '';
  try {
    for await (const piece of fromHex(chunks())) output += latin1(piece);
  } catch (error) {
    return `${output} ${error.message}`;
  }
  return output;
}

const ROW = '2b 4f 4b 0d 0a 61 62 20 63 64 7c 65 66 2e 00 ff';
const BYTES = '+OK\r\nab cd|ef.\0\xffab';
const RULE = '+--------+-------------------------------------------------+----------------+';
const netty = (event) => `12:00:01.5 [loop-1] DEBUG LoggingHandler - [id: 0x1f] ${event}: 18B
         +-------------------------------------------------+
         |  0  1  2  3  4  5  6  7  8  9  a  b  c  d  e  f |
${RULE}
|00000000| ${ROW} |+OK..ab cd|ef...|
|00000010| 61 62                                           |ab              |
${RULE}
`;
const LIST = `${ROW} 61 62`.replace(/\w+/g, '0x$&,');

test.each([
  [
    'xxd',
    '00000000: 2b4f 4b0d 0a61 6220 6364 7c65 662e 00ff  +OK..ab cd|ef...\n00000010: 6162                                     ab\n',
  ],
  ['xxd -g1 -u', `00000000: ${ROW.toUpperCase()}  +OK..ab cd|ef...\n00000010: 61 62  ab`],
  [
    'hexdump -C',
    '00000000  2b 4f 4b 0d 0a 61 62 20  63 64 7c 65 66 2e 00 ff  |+OK..ab cd|ef...|\n00000010  61 62     |ab|\n00000012\n',
  ],
  ['od -tx1', `0000000 ${ROW}\n0000020 61 62\n0000022\n`],
  ['od -Ad -tx1', `0000000 ${ROW}\n0000016 61 62\n0000018\n`],
  ['od -Ax -tx1z', `000000 ${ROW}  >+OK..ab cd|ef...<\n000010 61 62   >ab<\n000012\n`],
  ['od -An -tx1', ` ${ROW}\n 61 62\n`],
  ["Wireshark's packet bytes", `0000   ${ROW}   +OK··ab cd|ef.··\r\n0010   61 62   ab\r\n`],
  [
    "Wireshark's stream",
    '    00000000  2b 4f 4b 0d 0a      +OK..\n    00000005  61 62 20 63 64 7c 65 66  2e 00 ff 61 62    ab cd|ef ...ab\n',
  ],
  [
    'tcpdump -X',
    '\t0x0000:  2b4f 4b0d 0a61 6220 6364 7c65 662e 00ff  +OK..ab.cd|ef...\n\t0x0010:  6162   ab\n',
  ],
  ['Netty', netty('READ')],
  ['xxd -i', `unsigned char reply[] = {\n  ${LIST.slice(0, -1)}\n};\nunsigned int reply_len = 18;\n`],
  [
    "Wireshark's arrays",
    `char peer0_0[] = { /* Packet 4 */\n${LIST.slice(0, 30)} };\nchar peer0_1[] = { /* Packet 6 */\n${LIST.slice(30)} };\n`,
  ],
  ['Java', `byte[] reply = new byte[] {${LIST.replace('0xff', '(byte) -1')}};`],
  ['a Uint8Array', `Uint8Array(18) [\n  ${[...Buffer.from(BYTES, 'latin1')].join(', ')}\n]\n`],
  [
    'a hexDump after a label',
    `got ${hexDump(Buffer.from(BYTES, 'latin1').subarray(0, 17))}\nthen: ${hexDump(Buffer.from('b'))}\n`,
  ],
  ['od -Ax -j', `000100 ${ROW}\n000110 61 62\n000112\n`],
  ['offsets with single spaces', `0000 ${ROW}\n0010 61 62\n`],
  ['digits that only look like a row', `2b4f ${ROW.slice(6)}\n6162\n`],
  ['one line of such digits', `2b4f ${ROW.slice(6)} 61 62`],
  ['arrays with labels', `got Uint8Array(17) [ ${LIST.slice(0, -7)} ]\nthen Uint8Array(1) [ 98 ]\n`],
  ['an array beside a comment', `char a[] = { ${LIST} };\n/*\nchar old[] = { 0x03 };\n*/\n`],
  ['a Buffer', `got <Buffer ${ROW}>\nand <Buffer > then <Buffer 61 62>\n`],
])('reads %s, however it is cut', async (_, text) => {
  expect([await read(text), await read(text, 3), await read(text.replace(/\r?\n/g, '\r'))]).toEqual([
    BYTES,
    BYTES,
    BYTES,
  ]);
});

test.each([
  ['hexdump -C', `00000000  ${ROW}\n*\n00000100  61\n00000101\n`],
  ['od', `0000000 ${ROW}\n*\n0000400 61\n0000401\n`],
])('repeats the row before a * of %s', async (_, text) =>
  expect(await read(text)).toBe(`${BYTES.slice(0, 16).repeat(16)}a`),
);

test('a length before its bytes is no offset', async () =>
  expect(await read('0001 41 42\n0003 43 44\n')).toBe('\0\x01AB\0\x03CD'));

test("joins a log's dumps of one direction", async () =>
  expect(await read(netty('READ') + netty('READ'))).toBe(BYTES + BYTES));

test('reads any hexDump back, and plain digits of any length', () =>
  fc.assert(
    fc.asyncProperty(
      fc.oneof(
        fc.uint8Array({ maxLength: 3000, size: 'max' }),
        fc.stringMatching(/^[ab01 |<>.]*$/).map(Buffer.from),
      ),
      async (data) => {
        expect([await read(hexDump(data)), await read(Buffer.from(data).toString('hex'), 999)]).toEqual([
          latin1(data),
          latin1(data),
        ]);
      },
    ),
    SEED,
  ));

test.each([
  [/^ .*line 1 has "... 950 more bytes", so the dump has lost bytes/, '<Buffer 2b 4f ... 950 more bytes>'],
  [/^\+O .*line 2 has "... 3 more bytes"/, hexDump(Buffer.from('+OK\r\n'), { maxBytes: 2 })],
  [/more items/, 'Uint8Array(200) [\n 1, 2,\n ... 100 more items\n]'],
  [/^ .*plain hexdump/, '0000000 4f2b 0d4b 000a\n0000005\n'],
  [/^ .*plain hexdump/, '0000000 047453 006513\n'],
  [/^ .*xxd -e/, '00000000: 0d4b4f2b       0a    +OK..\n'],
  [/^\+ .*line 2 has a jump in offsets, to 00000010 from 1/, '00000000: 2b  +\n00000010: 2b  +\n'],
  [/jump in offsets/, '00000000: 2b  +\n00000000: 2b  +\n'],
  [/no offset after a \*/, `00000000  ${ROW}\n*\n`],
  [/give od its -v/, ` ${ROW}\n*\n`],
  [/other direction/, '00000000  2b   +\n    00000000  2b   +\n'],
  [/other direction/, netty('READ') + netty('WRITE')],
  [/other direction/, 'char peer0_0[] = {\n0x01 };\nchar peer1_0[] = {\n0x01 };\n'],
  [/other direction/, (netty('READ') + netty('WRITE')).replaceAll('loop-1', 'redis-read-1')],
  [/other direction/, 'read <Buffer 01>\nwrite <Buffer 02>\n'],
  [/another connection/, netty('READ') + netty('READ').replace('0x1f', '0x20')],
  [/length that its label says/, netty('READ').replace(/\|00000010.*\n/, '')],
  [/lost its first rows/, netty('READ').replace(/\|00000000.*\n/, '')],
  [/2 bytes that should have 3/, 'Uint8Array(3) [ 1, 2 ]'],
  [/1 bytes that should have 2/, 'unsigned char a[] = {\n  0x01\n};\nunsigned int a_len = 2;\n'],
  [/another form/, 'config {\n}\n00000000: 2b  +\n'],
  [/another form/, 'key <Buffer 01>\n00000000: 2b  +\n'],
  [/another form/, '[1]\n<Buffer 01>\n'],
  [/^ .*xxd -e may have swapped/, '00000000: 04000000 04030201    ........\n'],
  [/^ .*disagrees with its text/, '00000000: 3132 3335      1234\n'],
  [/"0x100", which is not a byte/, '{ 0x01, 0x100 }'],
  [/array with no end/, 'char a[] = {\n0x01,\n'],
  [/<Buffer with no end/, '<Buffer 2b 4f'],
  [/"hello", which is not a row/, '00000000: 2b  +\nhello\n'],
  [/^ .*line 1 has "h", which is not a hex digit/, 'hello\n2b\n'],
])('refuses with %s', async (pattern, text) => expect(await read(text)).toMatch(pattern));
