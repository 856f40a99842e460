import * as fw from 'framewright';
import { type Context, DispatchHandler, type Flow, Handler, httpResponse, pipeline } from 'framewright';
import { connect, listen } from 'framewright/node';
import { expectTypeOf, test } from 'vitest';
import type { Bytes } from '../../buffer/bytes.js';
import type { Fit, NeedsAggregator, NoEncoder, WrongOrder } from '../../pipeline/flow.js';

const server = () => pipeline().add(new fw.HttpServerCodec()).add(new fw.HttpObjectAggregator());

test('a last function gets the type of what reaches it', () => {
  server().add((request) => expectTypeOf(request).toEqualTypeOf<fw.HttpRequest>());
  pipeline()
    .add(new fw.HttpClientCodec())
    .add(new fw.HttpObjectAggregator())
    .add((response) => expectTypeOf(response).toEqualTypeOf<fw.HttpResponse>());
  pipeline()
    .add(new fw.HttpRequestDecoder())
    .add((part) => expectTypeOf(part).toEqualTypeOf<fw.HttpRequestPart>());
  pipeline()
    .add(new fw.StompCodec())
    .add(new fw.StompSubframeAggregator())
    .add((frame) => expectTypeOf(frame).toEqualTypeOf<fw.StompFrame>());
  pipeline()
    .add(new fw.LineBasedFrameDecoder())
    .add((line) => expectTypeOf(line).toEqualTypeOf<Bytes>());
  pipeline()
    .add(new fw.RedisValueDecoder())
    .add((value) => expectTypeOf(value).toEqualTypeOf<fw.RedisValue>());
  pipeline()
    .add(new fw.RedisValueDecoder({ strings: 'bytes' }))
    .add((value) => expectTypeOf(value).toEqualTypeOf<fw.RedisValue<Bytes>>());
});

test('kind narrows a message', () => {
  pipeline()
    .add(new fw.RedisDecoder())
    .add(new fw.RedisBulkStringAggregator())
    .add(new fw.RedisArrayAggregator())
    .add((message) => {
      expectTypeOf(message).toEqualTypeOf<fw.RedisMessage>();
      if (message.kind === 'redis.integer') expectTypeOf(message.value).toEqualTypeOf<number | bigint>();
      if (message.kind === 'redis.bulk') expectTypeOf(message.text()).toBeString();
    });
});

test('DispatchHandler infers its request, and its reply must be writable', () => {
  server().add(
    new DispatchHandler(async (request) => {
      expectTypeOf(request).toEqualTypeOf<fw.HttpRequest>();
      return httpResponse({ body: request.text() });
    }),
  );
  server().add(
    new DispatchHandler((request) => (request.method === 'GET' ? httpResponse() : undefined), {
      closeAfter: (reply) => reply?.status === 400,
    }),
  );
  // @ts-expect-error nothing encodes a string
  server().add(new DispatchHandler(() => 'text'));
  // @ts-expect-error these are not frames
  server().add(new DispatchHandler((frame: fw.StompFrame) => httpResponse({ body: frame.body })));
  const parts = pipeline().add(new fw.HttpServerCodec());
  // @ts-expect-error it takes whole messages
  parts.add(new DispatchHandler(() => httpResponse()));
});

test('a reply can be an object literal, and the failure reply is checked too', () => {
  const replying = () => pipeline<string, { kind: 'reply'; text: string }>();
  replying().add(new DispatchHandler((text) => ({ kind: 'reply', text })));
  replying().add(
    new DispatchHandler(async (text) => ({ kind: 'reply', text }), {
      failureReply: ({ message }) => ({ kind: 'reply', text: message }),
    }),
  );
  pipeline<string, { type: 'list'; items: string[] }>().add(
    new DispatchHandler((text) => ({ type: 'list', items: [text] })),
  );
  replying().add(new DispatchHandler(() => {}));
  replying().add(new DispatchHandler(async () => {}));
  const numeric = new DispatchHandler((_: string) => undefined, { failureReply: () => 42 });
  // @ts-expect-error nothing encodes a number
  replying().add(numeric);
});

test('a wrong order does not compile', () => {
  // @ts-expect-error the aggregator is before its decoder
  pipeline().add(new fw.HttpObjectAggregator());
  // @ts-expect-error it is another protocol's
  server().add(new fw.StompSubframeAggregator());
  // @ts-expect-error bytes no longer arrive
  server().add(new fw.RedisDecoder());
  const redis = pipeline().add(new fw.RedisDecoder());
  // @ts-expect-error strings are joined first
  redis.add(new fw.RedisArrayAggregator());
  // @ts-expect-error the function takes something else
  server().add((text: string) => text);
  // @ts-expect-error the bridge streams
  server().add(new fw.FetchHandler(() => new Response()));
});

test('writing what nothing encodes does not compile', () => {
  server().add((_, ctx) => ctx.write(httpResponse()));
  // @ts-expect-error no STOMP encoder
  server().add((_, ctx) => ctx.write(fw.stompFrame({ command: 'SEND' })));
  const capture = pipeline().add(new fw.HttpRequestDecoder()).add(new fw.HttpObjectAggregator());
  // @ts-expect-error a decoder alone writes nothing
  capture.add((_, ctx) => ctx.write(httpResponse()));
  const values = pipeline().add(new fw.RedisValueDecoder());
  // @ts-expect-error no RESP encoder
  values.add(new fw.CallHandler<fw.RedisCommand, fw.RedisValue>());
});

test('the error names the mistake', () => {
  expectTypeOf<Fit<Uint8Array, Uint8Array, fw.StompSubframeAggregator>>().toEqualTypeOf<
    WrongOrder<fw.StompPart, Uint8Array>
  >();
  expectTypeOf<Fit<string, Uint8Array, fw.CallHandler<number, string>>>().toEqualTypeOf<
    NoEncoder<number, Uint8Array>
  >();
  expectTypeOf<Fit<fw.RedisPart, Uint8Array, fw.RedisArrayAggregator>>().toExtend<NeedsAggregator<unknown>>();
});

test('a missing aggregator is named as that, on a client too', () => {
  type Calls = fw.CallHandler<fw.HttpRequest, fw.HttpResponse>;
  expectTypeOf<Fit<fw.HttpResponsePart, fw.HttpRequest, Calls>>().toExtend<NeedsAggregator<unknown>>();
});

test('decodeAll and encodeAll are typed by what they are given', () => {
  expectTypeOf(fw.decodeAll(server(), '')).toEqualTypeOf<fw.HttpRequest[]>();
  expectTypeOf(fw.decodeAll(new fw.RedisValueDecoder())).toEqualTypeOf<fw.RedisValue[]>();
  fw.encodeAll(new fw.RedisEncoder(), fw.redisCommand('PING'));
  // @ts-expect-error no STOMP encoder
  fw.encodeAll(server(), fw.stompFrame({ command: 'SEND' }));
});

test('what a handler does not read passes it by', () => {
  class Lengths extends Handler<Flow<string, number>> {
    override onRead(text: string, ctx: Context<number>) {
      ctx.emit(text.length);
    }
  }
  pipeline<string | boolean>()
    .add(new fw.LoggingHandler())
    .add({ onError: (error, ctx) => ctx.emitError(error) })
    .add(new Lengths())
    .add((message) => expectTypeOf(message).toEqualTypeOf<number | boolean>());
});

test('channels take their types from the pipeline', async () => {
  const channel = await connect(
    { port: 1 },
    pipeline().add(new fw.StompCodec()).add(new fw.StompSubframeAggregator()),
  );
  for await (const frame of channel) expectTypeOf(frame).toEqualTypeOf<fw.StompFrame>();
  // @ts-expect-error no HTTP encoder
  channel.write(httpResponse());
  expectTypeOf(new fw.EmbeddedChannel(server()).readInbound()).toEqualTypeOf<fw.HttpRequest | undefined>();
  expectTypeOf(
    new fw.EmbeddedChannel(new fw.RedisDecoder(), new fw.RedisEncoder()).readInbound(),
  ).toBeUnknown();
  expectTypeOf(fw.toTransformStream(server()).readable).toEqualTypeOf<ReadableStream<fw.HttpRequest>>();
  await listen(
    {
      port: 0,
      async onConnection(each) {
        for await (const request of each) expectTypeOf(request).toEqualTypeOf<fw.HttpRequest>();
      },
    },
    server,
  );
});

test('the pipeline after a WebSocket handshake is checked like any other', () => {
  const frames = () => fw.pipeline().add(new fw.WebSocketCodec({ role: 'server' }));
  frames()
    .add(new fw.WebSocketFrameAggregator())
    .add((message) => expectTypeOf(message).toExtend<fw.WebSocketMessage>());
  frames().add(new fw.WebSocketPayloadCodec()).add(new fw.StompCodec());
  // @ts-expect-error STOMP needs the payloads as bytes
  new fw.WebSocketServerHandshake(() => frames().add(new fw.StompCodec()));
  // @ts-expect-error nothing here writes HTTP
  frames().add((_, ctx) => ctx.write(fw.httpResponse()));
  // @ts-expect-error a handshake needs HTTP before it
  fw.pipeline().add(new fw.WebSocketServerHandshake(frames));
  fw.pipeline()
    .add(new fw.HttpServerCodec())
    .add(new fw.WebSocketServerHandshake(frames))
    .add(new fw.HttpObjectAggregator())
    .add((request) => expectTypeOf(request).toEqualTypeOf<fw.HttpRequest>());
});

test('the core infers its types, and checks the order', () => {
  fw.createDecoder(new fw.SseDecoder(), (event) => expectTypeOf(event).toEqualTypeOf<fw.SseEvent>());
  const lines = () => pipeline().add(new fw.LineEncoder()).add(new fw.LineBasedFrameDecoder());
  expectTypeOf(fw.decodeStream([], lines().add(new fw.StringDecoder()))).toEqualTypeOf<
    AsyncIterableIterator<string>
  >();
  const lengths = lines().map(
    (line) => line.length || undefined,
    (length: number) => 'x'.repeat(length),
  );
  fw.createDecoder(lengths, (length) => expectTypeOf(length).toEqualTypeOf<number>());
  fw.createEncoder(new fw.RedisEncoder()).encode(fw.redisCommand('PING'));
  // @ts-expect-error RESP has no such message
  fw.createEncoder(new fw.RedisEncoder()).encode(httpResponse());
  // @ts-expect-error an aggregator needs a decoder before it
  fw.createDecoder(new fw.HttpObjectAggregator(), () => {});
});

test('a schema gives the type of JSON values', () => {
  const schema = { '~standard': { validate: (value: unknown) => ({ value: value as { id: number } }) } };
  pipeline()
    .add(new fw.JsonObjectDecoder())
    .add(new fw.JsonCodec({ schema }))
    .add((value) => expectTypeOf(value).toEqualTypeOf<{ id: number }>());
});

test('bytes suit Blob and Response, and any Uint8Array can stand in for them', () => {
  const other = new Uint8Array(1) as Uint8Array;
  for (const frame of fw.decodeAll(new fw.LineBasedFrameDecoder(), 'a\n'))
    expectTypeOf(frame).toExtend<Uint8Array<ArrayBuffer>>();
  expectTypeOf({ ...fw.httpRequest(), body: other }).toExtend<Omit<fw.HttpRequest, 'text'>>();
});
