// How much longer ten times the input takes, in 16-byte reads. Linear time gives about 10.
import * as fw from 'framewright';

const HUGE = 2 ** 30;
const limits = { maxInitialLineLength: HUGE, maxHeaderSize: HUGE, maxHeaderCount: HUGE };
const http = () => [new fw.HttpRequestDecoder(limits), new fw.HttpObjectAggregator()];
const resp = (mode) => () => [
  new fw.RedisDecoder({ mode, maxLineLength: HUGE }),
  new fw.RedisBulkStringAggregator(),
  new fw.RedisArrayAggregator(),
];
const stomp = () => [new fw.StompSubframeDecoder({ maxHeaderSize: HUGE }), new fw.StompSubframeAggregator()];
const fill = (unit, size) => unit.repeat(size / unit.length);
const afterNoise = (make) => () => [make(), { onError() {} }];
/** It looks at every byte, as a checksum does. */
const check = (frame) => frame.reduce((sum, byte) => sum + byte, 0) === 0x21;
const PUT = 'PUT / HTTP/1.1\r\nHost: a\r\n';
const CHUNKED = `${PUT}Transfer-Encoding: chunked\r\n\r\n`;

const shapes = {
  'one long header': [http, (size) => `${PUT}X: ${fill('a', size)}\r\n\r\n`],
  'many headers': [http, (size) => `${PUT}${fill('X: abc\r\n', size)}\r\n`],
  'a long target': [http, (size) => `GET /${fill('a', size)} HTTP/1.0\r\n\r\n`],
  'many folds': [
    () => [new fw.HttpResponseDecoder(limits), new fw.HttpObjectAggregator()],
    (size) => `HTTP/1.1 204 OK\r\nX: a\r\n${fill(' b\r\n', size)}\r\n`,
  ],
  'one-byte chunks': [http, (size) => `${CHUNKED}${fill('1\r\na\r\n', size)}0\r\n\r\n`],
  'a long chunk extension': [http, (size) => `${CHUNKED}0;${fill('a', size)}\r\n\r\n`],
  'a long bulk string': [resp('reply'), (size) => `$${size}\r\n${fill('a', size)}\r\n`],
  'a long bulk string, to a value': [
    () => [new fw.RedisValueDecoder()],
    (size) => `$${size}\r\n${fill('a', size)}\r\n`,
  ],
  'a long simple string': [resp('reply'), (size) => `+${fill('a', size)}\r\n`],
  'a long array': [resp('reply'), (size) => `*${size / 8}\r\n${fill('$2\r\nab\r\n', size)}`],
  'a long inline command': [resp('command'), (size) => `GET ${fill('a', size)}\r\n`],
  'a STOMP body with no length': [stomp, (size) => `SEND\n\n${fill('a', size)}\0`],
  'a long STOMP header': [stomp, (size) => `SEND\nk:${fill('a', size)}\n\n\0`],
  'a long line': [() => [new fw.LineBasedFrameDecoder()], (size) => `${fill('a', size)}\n`],
  'a long event': [() => [new fw.SseDecoder()], (size) => `data: ${fill('a', size)}\n\n`],
  'an event of many lines': [() => [new fw.SseDecoder()], (size) => `${fill('data: a\n', size)}\n`],
  'a long JSON value': [() => [new fw.JsonObjectDecoder()], (size) => `[${fill('"a",', size)}1]`],
  'output before a Content-Length': [
    afterNoise(() => new fw.ContentLengthFrameDecoder()),
    (size) => `${fill('log\n', size)}Content-Length: 2\r\n\r\n{}`,
  ],
  'a long SLIP frame': [() => [new fw.SlipFrameDecoder()], (size) => `${fill('a\xdb\xdca', size)}\xc0`],
  'a long COBS frame': [() => [new fw.CobsFrameDecoder()], (size) => `${fill('\x04abc', size)}\0`],
  'false starts of computed frames': [
    afterNoise(
      () =>
        new fw.ComputedLengthFrameDecoder({
          frameLength: (bytes) => (bytes[0] === 0x61 ? 100_000 : 1),
          check,
        }),
    ),
    (size) => `${fill('a', size)}!`,
  ],
  'false magics before one delimiter': [
    afterNoise(
      () =>
        new fw.DelimiterBasedFrameDecoder({
          magic: '$',
          delimiter: '\n',
          check: (frame) => check(frame.subarray(1, -1)),
        }),
    ),
    (size) => `${fill('$a', size)}$!\n`,
  ],
};

function fastestTime(makeHandlers, text) {
  const input = Buffer.from(text, 'latin1');
  const times = Array.from({ length: 7 }, () => {
    const channel = new fw.EmbeddedChannel(...makeHandlers());
    const start = performance.now();
    for (let at = 0; at < input.length; at += 16) channel.writeInbound(input.subarray(at, at + 16));
    channel.finish();
    if (channel.inboundMessages.length !== 1) throw new Error('Expected one message');
    return performance.now() - start;
  });
  return Math.min(...times);
}

for (const [name, [makeHandlers, makeInput]] of Object.entries(shapes)) {
  const [large, small] = [2_400_000, 240_000].map((size) => fastestTime(makeHandlers, makeInput(size)));
  console.log(
    `${name.padEnd(32)}${(large / small).toFixed(1).padStart(5)} x  (${small.toFixed(1)} ms, ${large.toFixed(0)} ms)`,
  );
}
