// For each protocol, its contenders: each takes the reads and a checksum, and decodes every message.
import { createRequire } from 'node:module';
import { finished } from 'node:stream/promises';
import { FrameImpl, Parser as StompParser } from '@stomp/stompjs';
import { createParser } from 'eventsource-parser';
import * as fw from 'framewright';

const require = createRequire(import.meta.url);
const llhttp = require('node:_http_common');
const httpParserJs = require('http-parser-js');
const RedisParser = require('redis-parser');
const { Decoder: RedisClientDecoder } = require('@redis/client/dist/lib/RESP/decoder.js');
const IncomingFrameStream = require('stompit/lib/IncomingFrameStream.js');
const frameStream = require('frame-stream');

const split2 = require('split2');

const EMPTY = Buffer.alloc(0);
const join = (chunks) => (chunks.length > 1 ? Buffer.concat(chunks) : (chunks[0] ?? EMPTY));

/** The last argument takes the messages. */
function framewright(reads, ...handlers) {
  const onMessage = handlers.pop();
  const decoder = fw.createDecoder(
    handlers.reduce((built, handler) => built.add(handler), fw.pipeline()),
    onMessage,
  );
  for (const read of reads) decoder.push(read);
  decoder.end();
}

function sumLog(entry, sum) {
  sum.number(entry.level);
  sum.text(entry.message);
}

function hostOf(headers) {
  for (let i = 0; i < headers.length; i += 2) {
    if (headers[i].length === 4 && headers[i].toLowerCase() === 'host') return headers[i + 1];
  }
}

function sumRedisMessage(message, sum) {
  if (message.kind === 'redis.bulk') sum.text(message.text());
  else if (message.kind === 'redis.array') for (const item of message.items) sumRedisMessage(item, sum);
  else sum.reply(message.value);
}

function fail(error) {
  throw error;
}

function receive(reads, sum) {
  const { Receiver } = require('ws');
  const receiver = new Receiver({ isServer: true, allowSynchronousEvents: true });
  receiver
    .on('message', (data, isBinary) => (isBinary ? sum.bytes(data) : sum.text(data.toString())))
    .on('error', fail);
  for (const read of reads) receiver.write(read);
}

export const decoders = {
  'http-request': {
    framewright: (reads, sum) =>
      framewright(reads, new fw.HttpRequestDecoder(), new fw.HttpObjectAggregator(), (request) =>
        sum.request(request.method, request.target, request.headers.get('host'), request.body),
      ),
    llhttp(reads, sum) {
      const { HTTPParser, methods } = llhttp;
      const parser = new HTTPParser();
      let [method, target, host, chunks] = ['', '', '', []];
      parser.initialize(HTTPParser.REQUEST, {});
      parser[HTTPParser.kOnHeadersComplete] = (_major, _minor, headers, methodIndex, url) => {
        method = methods[methodIndex];
        target = url;
        host = hostOf(headers);
        chunks = [];
        return 0;
      };
      parser[HTTPParser.kOnBody] = (chunk) => chunks.push(chunk);
      parser[HTTPParser.kOnMessageComplete] = () => sum.request(method, target, host, join(chunks));
      for (const read of reads) parser.execute(read);
      parser.close();
    },
    'http-parser-js'(reads, sum) {
      const { HTTPParser, methods } = httpParserJs;
      const parser = new HTTPParser(HTTPParser.REQUEST);
      let [head, chunks] = [{}, []];
      parser[HTTPParser.kOnHeadersComplete] = (info) => {
        head = info;
        chunks = [];
      };
      parser[HTTPParser.kOnBody] = (chunk, start, length) =>
        chunks.push(chunk.subarray(start, start + length));
      parser[HTTPParser.kOnMessageComplete] = () =>
        sum.request(methods[head.method], head.url, hostOf(head.headers), join(chunks));
      for (const read of reads) parser.execute(read);
    },
  },
  resp: {
    framewright: (reads, sum) => framewright(reads, new fw.RedisValueDecoder(), (value) => sum.reply(value)),
    'framewright messages': (reads, sum) =>
      framewright(
        reads,
        new fw.RedisDecoder(),
        new fw.RedisBulkStringAggregator(),
        new fw.RedisArrayAggregator(),
        (message) => sumRedisMessage(message, sum),
      ),
    'redis-parser'(reads, sum) {
      const parser = new RedisParser({ returnReply: (value) => sum.reply(value), returnError: fail });
      for (const read of reads) parser.execute(read);
    },
    '@redis/client'(reads, sum) {
      const mapping = {};
      const decoder = new RedisClientDecoder({
        onReply: (value) => sum.reply(value),
        onErrorReply: fail,
        onPush: fail,
        getTypeMapping: () => mapping,
      });
      for (const read of reads) decoder.write(read);
    },
  },
  stomp: {
    framewright: (reads, sum) =>
      framewright(reads, new fw.StompSubframeDecoder(), new fw.StompSubframeAggregator(), (frame) => {
        sum.text(frame.headers.get('destination'));
        sum.bytes(frame.body);
      }),
    '@stomp/stompjs'(reads, sum) {
      const onFrame = (raw) => {
        const frame = FrameImpl.fromRawFrame(raw, true);
        sum.text(frame.headers.destination);
        sum.bytes(frame.binaryBody);
      };
      const parser = new StompParser(onFrame, () => {});
      // It takes an ArrayBuffer. A read that has one to itself is not copied.
      for (const read of reads)
        parser.parseChunk(read.buffer.byteLength === read.length ? read.buffer : new Uint8Array(read).buffer);
    },
    async stompit(reads, sum) {
      const stream = new IncomingFrameStream();
      const bodies = [];
      let last;
      stream.setVersion('1.2');
      stream.on('data', (frame) => {
        const body = { destination: frame.headers.destination, chunks: [] };
        bodies.push(body);
        last = frame.on('data', (chunk) => body.chunks.push(chunk));
      });
      for (const read of reads) stream.write(read);
      await finished(stream.end());
      if (!last.readableEnded) await finished(last);
      for (const { destination, chunks } of bodies) {
        sum.text(destination);
        sum.bytes(join(chunks));
      }
    },
  },
  websocket: {
    framewright: (reads, sum) =>
      framewright(
        reads,
        new fw.WebSocketFrameDecoder({ role: 'server' }),
        new fw.WebSocketFrameAggregator(),
        (message) => (message.kind === 'websocket.text' ? sum.text(message.text()) : sum.bytes(message.data)),
      ),
    ws: receive,
    // measure.mjs hides bufferutil and utf-8-validate from this one.
    'ws, no add-ons': receive,
  },
  sse: {
    framewright: (reads, sum) =>
      framewright(reads, new fw.SseDecoder(), ({ type, data }) => sum.event(type, data)),
    'eventsource-parser'(reads, sum) {
      const text = new TextDecoder();
      const parser = createParser({ onEvent: ({ event, data }) => sum.event(event, data) });
      for (const read of reads) parser.feed(text.decode(read, { stream: true }));
    },
  },
  'json-lines': {
    framewright: (reads, sum) =>
      framewright(reads, new fw.LineBasedFrameDecoder(), new fw.JsonCodec(), (entry) => sumLog(entry, sum)),
    async split2(reads, sum) {
      const stream = split2(JSON.parse).on('data', (entry) => sumLog(entry, sum));
      await new Promise(process.nextTick);
      for (const read of reads) stream.write(read);
      await finished(stream.end());
    },
  },
  'length-field': {
    framewright: (reads, sum) =>
      framewright(reads, new fw.LengthFieldBasedFrameDecoder({ initialBytesToStrip: 4 }), (frame) =>
        sum.bytes(frame),
      ),
    async 'frame-stream'(reads, sum) {
      const stream = frameStream.decode().on('data', (frame) => sum.bytes(frame));
      // Once it flows, it delivers frames without queueing them.
      await new Promise(process.nextTick);
      for (const read of reads) stream.write(read);
      await finished(stream.end());
    },
  },
};
