import zlib from 'node:zlib';
import { expect, test } from 'vitest';
import { inflateRaw } from '../../../codecs/websocket/raw-inflate.js';
import { bytes } from '../../support/helpers.js';

test.each([
  ['takes', zlib],
  [
    'ignores',
    { inflateRawSync: (input, options) => zlib.inflateRawSync(input, { ...options, dictionary: undefined }) },
  ],
])('a stream can refer to the window where zlib %s a dictionary', (_, given) => {
  const window = bytes('framewright '.repeat(30));
  const stream = zlib.deflateRawSync('framewright', { dictionary: window });
  const input = Buffer.concat([stream, bytes('rest')]);
  expect([11, 10].map((room) => inflateRaw(given, input, window, room))).toEqual([
    { data: bytes('framewright'), consumed: stream.length },
    undefined,
  ]);
});
