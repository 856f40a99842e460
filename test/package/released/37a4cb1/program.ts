// A program that was written against the first release, and uses each of its exports. It is never edited.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import * as fw from 'framewright';
import * as fuzz from 'framewright/fuzz';
import * as node from 'framewright/node';
import * as testing from 'framewright/testing';

const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);
const text = (data: Uint8Array): string => new TextDecoder().decode(data);
const is = <Type>(value: Type): Type => value;

/** Writes the messages through a pipeline, and reads the bytes back through it. */
function loop<Reads, Writes>(source: fw.PipelineOf<Reads, Writes>, ...messages: Writes[]): Reads[] {
  const channel = new fw.EmbeddedChannel(source);
  channel.writeOutbound(...messages);
  channel.writeInbound(...channel.outboundMessages);
  return channel.inboundMessages;
}

// Buffers
const buffer = new fw.ByteBuffer(is<fw.ByteBufferOptions>({ initialCapacity: 2 })).writeUint(
  258,
  2,
  is<fw.ByteOrder>('little'),
);
assert.match(fw.hexDump(buffer, is<fw.HexDumpOptions>({ offset: 16 })), /^00000010 {2}02 01/);
assert.equal(new fw.CompositeBuffer([buffer.readBytes(1), buffer.readBytes()]).readUint(2), 513);
assert.equal(fw.startsTlsRecord(bytes('GET /')), false);

// Framing
const layout: fw.LengthFieldOptions = { lengthFieldLength: 2, byteOrder: 'little' };
const delimited: fw.DelimiterOptions = { delimiter: '--' };
const fixed: fw.FixedLengthOptions = { frameLength: 2 };
const limit: fw.FrameDecoderOptions = { maxFrameLength: 9 };
const lines = () =>
  fw
    .pipeline()
    .add(new fw.LineEncoder(is<fw.LineEncoderOptions>({ lineEnding: '\r\n' })))
    .add(new fw.LineBasedFrameDecoder(limit));
for (const framing of [
  lines(),
  fw
    .pipeline()
    .add(new fw.LengthFieldPrepender(layout))
    .add(
      new fw.LengthFieldBasedFrameDecoder(
        is<fw.LengthFieldDecoderOptions>({ ...layout, initialBytesToStrip: 2 }),
      ),
    ),
  fw.pipeline().add(new fw.VarintLengthPrepender()).add(new fw.VarintFrameDecoder(limit)),
  fw
    .pipeline()
    .add(new fw.DelimiterFrameEncoder(delimited))
    .add(new fw.DelimiterBasedFrameDecoder(is<fw.DelimiterDecoderOptions>(delimited))),
  fw.pipeline().add(new fw.FixedLengthFrameEncoder(fixed)).add(new fw.FixedLengthFrameDecoder(fixed)),
])
  assert.deepEqual(loop(framing, 'ab', bytes('cd')).map(text), ['ab', 'cd']);

// RESP
const entry: fw.RedisEntry = [fw.redisSimple('k'), fw.redisNull()];
const command: fw.RedisCommand = fw.redisCommand('GET', 1);
const bulk: fw.RedisBulk = fw.redisBulk('b');
const replies: fw.RedisMessage[] = [
  fw.redisArray([
    bulk,
    fw.redisInteger(1),
    fw.redisBignum(2n),
    fw.redisDouble(0.5),
    fw.redisBoolean(true),
    fw.redisVerbatim('v'),
  ]),
  fw.redisMap([entry]),
  fw.redisSet(['s']),
  fw.redisPush(['p']),
  fw.redisError('ERR e'),
  fw.redisBulkError('BAD b'),
  command,
];
const resp = () => fw.pipeline().add(new fw.RedisEncoder(is<fw.RedisEncoderOptions>({ version: 3 })));
const parts = () => resp().add(new fw.RedisDecoder(is<fw.RedisDecoderOptions>({ mode: 'reply' })));
assert.equal(is<fw.RedisPart[]>(loop(parts(), command)).length, 4);
assert.deepEqual(
  loop(parts().add(new fw.RedisBulkStringAggregator()).add(new fw.RedisArrayAggregator()), ...replies).map(
    testing.toRecord,
  ),
  replies.map(testing.toRecord),
);
const values: fw.RedisValue[] = loop(
  resp().add(new fw.RedisValueDecoder(is<fw.RedisValueDecoderOptions<'text'>>({ strings: 'text' }))),
  ...replies,
);
assert.deepEqual(values.slice(0, 4), [
  ['b', 1, 2n, 0.5, true, 'v'],
  new Map([['k', null]]),
  new Set(['s']),
  is<fw.RedisPushValue>({ kind: 'redis.push-value', items: ['p'] }),
]);
assert.equal(values[4] instanceof fw.RedisReplyError && values[4].code, 'ERR');

// STOMP
const version: fw.StompVersion = '1.1';
const frame: fw.StompFrame = fw.stompFrame({
  command: is<fw.StompCommand>('SEND'),
  headers: { a: 'b:c' },
  body: 'hi',
});
const stompParts: fw.StompPart[] = loop(
  fw
    .pipeline()
    .add(new fw.StompSubframeEncoder(is<fw.StompEncoderOptions>({ version })))
    .add(new fw.StompSubframeDecoder(is<fw.StompDecoderOptions>({ version }))),
  frame,
  is<fw.StompHeartBeat>({ kind: 'stomp.heart-beat' }),
);
const [stompHead, stompContent, stompEnd] = stompParts as [fw.StompHead, fw.StompContent, fw.StompEnd];
assert.deepEqual(
  [is<fw.StompHeaders>(stompHead.headers).get('a'), stompContent.text(), stompEnd.kind],
  ['b:c', 'hi', 'stomp.end'],
);
const beats = new fw.StompHeartBeatHandler(
  is<fw.StompHeartBeatHandlerOptions>({ sendInterval: 5, receiveInterval: 0 }),
);
const [connect] = loop(
  fw.pipeline().add(new fw.StompCodec()).add(new fw.StompSubframeAggregator()).add(beats),
  fw.stompFrame({ command: 'CONNECT' }),
);
assert.equal(connect.headers.get('heart-beat'), '5,0');

// HTTP, one direction at a time
const host: fw.HeadersInput = { Host: 'a' };
const body: [fw.HttpContent, fw.HttpEnd] = [fw.httpContent('hi'), fw.httpEnd({ Sum: 1 })];
const requestParts: fw.HttpRequestPart[] = loop(
  fw
    .pipeline()
    .add(new fw.HttpRequestEncoder(is<fw.HttpRequestEncoderOptions>({ requireHost: true })))
    .add(new fw.HttpRequestDecoder(is<fw.HttpRequestDecoderOptions>({ allowBareLf: true }))),
  is<fw.HttpRequestHead>(fw.httpRequestHead({ method: 'PUT', headers: host })),
  ...body,
);
const responseParts: fw.HttpResponsePart[] = loop(
  fw
    .pipeline()
    .add(new fw.HttpResponseEncoder(is<fw.HttpResponseEncoderOptions>({ methods: ['GET'] })))
    .add(new fw.HttpResponseDecoder(is<fw.HttpResponseDecoderOptions>({ maxHeaderCount: 9 }))),
  is<fw.HttpResponseHead>(fw.httpResponseHead()),
  ...body,
);
for (const list of [requestParts, responseParts])
  assert.equal(is<fw.HttpHeaders>((list[2] as fw.HttpEnd).trailers).get('sum'), '1');

// A codec of one's own
type Part =
  { kind: 'note.head'; size: number } | { kind: 'note.content'; data: Uint8Array } | { kind: 'note.end' };
type Note = { kind: 'note.whole'; data: Uint8Array };

class NoteDecoder extends fw.ByteToMessageDecoder<Part> {
  protected decode(input: fw.ByteBuffer, ctx: fw.Context<Part>): void {
    const size = input.getUint(input.readerIndex, 1);
    if (size === 0)
      throw new fw.CodecError({
        kind: is<fw.CodecErrorKind>('malformed'),
        code: 'note.empty',
        message: 'Empty',
      });
    if (input.readableBytes <= size) {
      this.waitFor(1 + size);
      return;
    }
    const data = input.readBytes(input.readUint(1));
    for (const part of is<Part[]>([
      { kind: 'note.head', size },
      { kind: 'note.content', data },
      { kind: 'note.end' },
    ]))
      ctx.emit(part);
  }
}

class NoteAggregator extends fw.MessageAggregator<
  Part & { size: number },
  Part & { data: Uint8Array },
  { kind: 'note.end' },
  Note
> {
  protected roleOf(message: unknown): fw.PartRole {
    return (message as Part).kind.slice('note.'.length) as fw.PartRole;
  }
  protected contentOf({ data }: { data: Uint8Array }): Uint8Array {
    return data;
  }
  protected assemble(_head: unknown, data: Uint8Array): Note {
    return { kind: 'note.whole', data };
  }
  protected continueResponse({ size }: { size: number }): fw.ContinueResponse {
    return { refuse: size === 255 };
  }
}

class NoteEncoder extends fw.MessageToByteEncoder<Note> {
  protected encode({ data }: Note): fw.Encoded {
    return [Uint8Array.of(data.length), data];
  }
}

class FromText extends fw.MessageToMessageEncoder<string, Note> {
  protected encode(message: string): Note[] {
    return [{ kind: 'note.whole', data: bytes(message) }];
  }
}

class ToText extends fw.MessageToMessageDecoder<Note, string> {
  protected decode({ data }: Note, ctx: fw.Context<string>): void {
    ctx.emit(text(data));
  }
}

class Shout extends fw.Handler<fw.Flow<string, string>> {
  onRead(message: string, ctx: fw.Context<string>): void {
    ctx.emit(message.toUpperCase());
  }
}

const notes = () =>
  fw
    .pipeline()
    .add(new NoteEncoder())
    .add(new FromText())
    .add(new NoteDecoder())
    .add(new NoteAggregator(is<fw.MessageAggregatorOptions>({ maxContentLength: 99 })))
    .add(new ToText());
assert.deepEqual(loop(notes().add(new Shout()), 'a'), ['A']);
assert.throws(() => new fw.EmbeddedChannel(notes()).writeInbound(Uint8Array.of(0)), fw.isCodecError);

// Handlers that watch
const seen: string[] = [];
const metrics = new fw.MetricsHandler();
const logging: fw.LoggingHandlerOptions = { logger: { debug: () => {} } as unknown as Console };
const onRead: fw.HandlerFunction<unknown> = (_, ctx) => {
  is<fw.Timer>(ctx.timer(() => seen.push('timer'))).start(1);
};
const watched = new fw.EmbeddedChannel(
  new fw.LoggingHandler(logging),
  new fw.IdleStateHandler(is<fw.IdleStateHandlerOptions>({ readTimeout: 5 })),
  metrics,
  new fw.SerialHandler(is<fw.SerialHandlerOptions>({ expectsReply: () => false })),
  onRead,
);
is<fw.LivePipeline>(watched.pipeline).addLast({
  onEvent: (event: fw.ChannelEvent) => seen.push((event as unknown as fw.IdleEvent).state),
});
watched.writeInbound(bytes('a'));
watched.advanceTime(5);
assert.deepEqual([seen, is<fw.MetricsSnapshot>(metrics.snapshot()).messagesRead], [['timer', 'read'], 1]);

// Streams
const decoding: fw.TransformOptions = { direction: 'decode' };
const viaWeb = await new Blob(['a\n'])
  .stream()
  .pipeThrough(fw.toTransformStream(lines(), decoding as { direction: 'decode' }))
  .getReader()
  .read();
const [viaNode] = await Readable.from([bytes('b\n')])
  .pipe(node.toNodeTransform(lines()))
  .toArray();
const pair: fw.Channel<Uint8Array> = fw.attachStreams(
  new TransformStream(),
  lines(),
  is<fw.ChannelOptions>({ lingerTimeout: 1 }),
);
pair.write(bytes('c'));
for await (const line of pair) {
  assert.equal([viaWeb.value, viaNode, line].map(text).join(''), 'abc');
  break;
}

// HTTP servers and clients
const anyPort: Pick<node.ListenOptions, 'port'> = { port: 0 };
const application: fw.FetchApplication = async (request) => new Response(await request.text());
const http = () =>
  fw.pipeline().add(new fw.HttpServerCodec(is<fw.HttpServerCodecOptions>({ addDate: false })));
const dispatching: fw.DispatchHandlerOptions<fw.HttpRequest, fw.HttpResponse, never> = {
  idleTimeout: 60_000,
};
const respond = (request: fw.HttpRequest, ctx: fw.DispatchContext): fw.HttpResponse =>
  fw.httpResponse({ body: ctx.signal.aborted ? '' : request.body });
node.installLazyFetchGlobals();
const servers: node.Server[] = [
  await node.listen(anyPort, () =>
    http()
      .add(new node.HttpCompressor(is<node.HttpCompressorOptions>({ minLength: 1 })))
      .add(new fw.HttpObjectAggregator(is<fw.HttpObjectAggregatorOptions>({ maxContentLength: 99 })))
      .add(new fw.DispatchHandler(respond, dispatching)),
  ),
  await node.listen(anyPort, () =>
    http()
      .add(new fw.HttpStreamHandler())
      .add(
        new fw.DispatchHandler((request: fw.HttpRequestStream) =>
          fw.httpResponseStream({ body: request.body }),
        ),
      ),
  ),
  await node.listen(anyPort, () =>
    http().add(new fw.FetchHandler(application, is<fw.FetchHandlerOptions>({ scheme: 'https' }))),
  ),
];
for (const server of servers) {
  const client = () =>
    fw.pipeline().add(new fw.HttpClientCodec(is<fw.HttpClientCodecOptions>({ continueTimeout: 5 })));
  const calls = new fw.CallHandler<fw.HttpRequest, fw.HttpResponse>(
    is<fw.CallHandlerOptions<fw.HttpResponse>>({ maxPendingCalls: 2 }),
  );
  const inflating = client().add(
    new node.HttpDecompressor(is<node.HttpDecompressorOptions>({ maxContentLength: 99 })),
  );
  const channel: node.SocketChannel = await node.connect(
    is<node.ConnectOptions>({ port: server.port }),
    inflating.add(new fw.HttpObjectAggregator()).add(calls),
  );
  const request = fw.httpRequest({
    method: 'PUT',
    headers: { ...host, 'Accept-Encoding': 'gzip' },
    body: 'echo',
  });
  assert.equal(
    (await calls.call(request, is<fw.CallOptions>({ signal: AbortSignal.timeout(30_000) }))).text(),
    'echo',
  );
  await channel.close();

  const socket = net.connect(server.port, '127.0.0.1');
  await once(socket, 'connect');
  const streaming = node.attach(socket, client().add(new fw.HttpStreamHandler()));
  streaming.write(
    fw.httpRequestStream({ method: 'PUT', headers: host, body: Readable.from([bytes('flow')]) }),
  );
  for await (const response of streaming) {
    assert.equal(await new Response(is<fw.HttpResponseStream>(response).body).text(), 'flow');
    break;
  }
  await server.close();
}

// A peer that does not speak TLS fails the handshake
const plain = await node.listen({ ...anyPort, onError: () => {} }, () =>
  is<fw.Pipeline>(fw.pipeline()).add((_, ctx) => ctx.write(bytes('no TLS here'))),
);
const events: node.TlsSecureEvent[] = [];
const securing = await node.connect(
  { port: plain.port, onError: () => {} },
  fw
    .pipeline()
    .add({ onEvent: (event) => event.kind === 'tls.secure' && events.push(event as node.TlsSecureEvent) }),
);
await assert.rejects(node.startTls(securing, is<node.StartTlsOptions>({ role: 'client', tls: {} })));
assert.deepEqual(events, []);
await plain.close({ timeout: 0 });

// Fixtures
const protocol: testing.ProtocolName = 'resp';
const record: testing.MessageRecord = { type: 'simple', value: 'OK' };
const fixture: testing.Fixture = { name: 'ok', protocol, input: '+OK\r\n', expect: [record] };
const factory: testing.PipelineFactory = notes;
const folder = mkdtempSync(join(tmpdir(), 'framewright-'));
const file = join(folder, 'cases.jsonl');
writeFileSync(file, testing.formatFixture({ ...fixture, expect: undefined }));
assert.deepEqual(
  [testing.updateFixtures(file), testing.loadFixtures(file)],
  [['ok'], testing.parseFixtures(JSON.stringify(fixture))],
);
testing.testFixtures(file, (_, run) => run());
rmSync(folder, { recursive: true });
testing.checkFixture(
  { ...fixture, input: '\x01a', expect: [testing.toRecord('a')] },
  is<testing.FixtureOptions>({ pipeline: factory }),
);
assert.deepEqual(
  testing.decodeRecords(protocol, fuzz.cutInto(bytes(fixture.input), [2])).records.map(testing.fromRecord),
  [fw.redisSimple('OK')],
);

// Fuzzing
const codec: fuzz.CodecUnderTest = {
  pipeline: notes,
  messages: fc.stringMatching(/^[a-z]{1,9}$/),
  maxHeldBytes: 400,
};
for (const property of Object.values(fuzz.codecProperties(codec)))
  fc.assert(property, { seed: 1, numRuns: 10 });
const arbitraries: fc.Arbitrary<unknown>[] = [
  fuzz.httpRequests(),
  fuzz.httpResponses(),
  fuzz.redisMessages({ version: 2 }),
  fuzz.redisCommands(),
  fuzz.stompFrames({ version }),
  fuzz.lengthFieldLayouts(),
  fuzz.wireFixtures('resp2'),
  fuzz.cuts(),
  fuzz.damaged(fc.uint8Array()),
];
for (const arbitrary of arbitraries)
  assert.equal(typeof fc.sample(arbitrary, { seed: 1, numRuns: 1 })[0], 'object');

console.log('All is as it was.');
