import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { describe, expect, test, vi } from 'vitest';

/** A folder imports only from those before it. */
const ROWS = [
  ['support'],
  ['buffer'],
  ['pipeline'],
  ['codecs', 'aggregators', 'handlers'],
  ['core'],
  ['channel'],
  ['web', 'node'],
  ['protocols'],
  ['capture'],
  ['testing', 'cli'],
];
const LAYERS = ROWS.flat();

const imports = LAYERS.flatMap((layer) =>
  readdirSync(layer, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(layer, name)),
).flatMap((file) =>
  [...readFileSync(file, 'utf8').matchAll(/(?:from|(?<![\w'])import) ?\(?'([^']+)'/g)].map(([, target]) => ({
    file,
    target: target.startsWith('.') ? join(dirname(file), target) : target,
  })),
);

describe('imports', () => {
  const layerOf = (path) => ROWS.findIndex((row) => row.includes(path.split('/')[0]));
  const placeOf = (path) => LAYERS.indexOf(path.split('/')[0]);
  const protocolOf = (path) => /^codecs\/(\w+)\//.exec(path)?.[1];

  test('a folder imports only from itself and those before it', () => {
    expect(imports.length).toBeGreaterThan(300);
    expect(imports.filter(({ file, target }) => placeOf(target) > placeOf(file))).toEqual([]);
  });

  test('the core knows no plug-in, and stays small', () => {
    const own = imports.filter(({ file }) => file.startsWith('core/'));
    expect(own.filter(({ target }) => layerOf(target) === layerOf('codecs'))).toEqual([]);
    const lines = readdirSync('core').flatMap((name) => readFileSync(`core/${name}`, 'utf8').split('\n'));
    const code = lines.filter((line) => !/^\s*(?:$|\/[/*]|\*)/.test(line));
    expect([own.length > 20, code.length < 800]).toEqual([true, true]);
  });

  test('the channel has no emit of its own', () => {
    const engine = imports.map(({ file }) => file).filter((file) => /^(core|channel)\//.test(file));
    expect(
      [...new Set(engine)].filter((file) => /^ +(override )?emit\(/m.test(readFileSync(file, 'utf8'))),
    ).toEqual(['core/gate.ts']);
  });

  test('no plug-in casts its context or its channel to anything', () => {
    const plugIns = new Set(
      imports.map(({ file }) => file).filter((file) => layerOf(file) === layerOf('codecs')),
    );
    const casts = [...plugIns, 'node/compressor.ts', 'node/decompressor.ts'].filter((file) =>
      /\b(?:ctx|channel|pipeline) as \w|\/channel\/\w/.test(readFileSync(file, 'utf8')),
    );
    expect([plugIns.size > 50, casts]).toEqual([true, []]);
  });

  test('no circle, of types or values, has more than four files', () => {
    const targets = new Map();
    for (const { file, target } of imports)
      targets.set(file, [...(targets.get(file) ?? []), target.replace(/\.js$/, '.ts')]);
    const reachedFrom = (file) => {
      const reached = new Set(targets.get(file));
      for (const each of reached) for (const next of targets.get(each) ?? []) reached.add(next);
      return reached;
    };
    const reach = new Map([...targets.keys()].map((file) => [file, reachedFrom(file)]));
    const circles = [...reach].map(([file, reached]) =>
      [...reached].filter((each) => reach.get(each)?.has(file)),
    );
    expect(reach.get('core/decoder.ts')).toContain('core/gate.ts');
    expect(circles.filter((circle) => circle.length > 4)).toEqual([]);
  });

  test('no codec imports another', () => {
    expect(
      imports.filter(
        ({ file, target }) =>
          file.startsWith('codecs/') && protocolOf(target) && protocolOf(target) !== protocolOf(file),
      ),
    ).toEqual([]);
  });

  test('Node and fast-check are imported only where they belong, and nothing else is', () => {
    const isAllowed = ({ file, target }) =>
      target.startsWith('node:')
        ? /^(node\/|cli\/|testing\/(?:fixture-files|read-capture))/.test(file)
        : `${file} ${target}`.match(/^(testing\/fuzz\/\S+ fast-check|cli\/main.ts package.json)$/);
    expect(imports.filter((each) => layerOf(each.target) < 0 && !isAllowed(each))).toEqual([]);
  });
});

describe('bundles of the built package', () => {
  const bundle = (names) =>
    buildSync({
      stdin: { contents: `export ${names} from './dist/index.js';`, resolveDir: '.' },
      bundle: true,
      minify: true,
      format: 'esm',
      platform: 'browser',
      write: false,
      logLevel: 'error',
    }).outputFiles[0].text;

  test('the root entry needs nothing of Node', () => expect(bundle('*')).not.toMatch(/["']node:|require\(/));

  const STOMP = 'pipeline, StompCodec, StompSubframeAggregator, stompFrame';
  test.each([
    ['createDecoder, LineBasedFrameDecoder', 11_500],
    ['decodeStream, SseDecoder', 12_500],
    [`${STOMP}, createDecoder, createEncoder`, 18_500],
    ['createDecoder, RedisValueDecoder', 21_000],
    ['createDecoder, pipeline, HttpRequestDecoder, HttpObjectAggregator', 22_000],
    [`${STOMP}, attachStreams`, 29_000],
  ])('%s stay within %i bytes, minified and gzipped', (names, most) =>
    expect(gzipSync(bundle(`{ ${names} }`), { level: 9 }).length).toBeLessThanOrEqual(most),
  );

  test.each(['', ', ByteBuffer'])("a subclass has all of its input's reading half, given%s", async (more) => {
    const code = bundle(`{ createDecoder, LineBasedFrameDecoder${more} }`);
    const fw = await import(`data:text/javascript,${encodeURIComponent(code)}`);
    const inputs = [];
    class Sized extends fw.LineBasedFrameDecoder {
      decode(input, ctx) {
        inputs.push(input, input.slice(), input.asReadOnly());
        ctx.emit([input.slice(1).readFloat(4), input.readPrefixedText(1, 'big', 'latin1'), input.isReadOnly]);
      }
    }
    const messages = [];
    fw.createDecoder(new Sized(), (message) => messages.push(message)).push(
      Uint8Array.of(4, 0x40, 0x20, 0, 0),
    );
    expect([messages, code.includes('writeVarint')]).toEqual([[[2.5, '@ \0\0', true]], more !== '']);
    for (const input of inputs) {
      expect(() => input.writeUint(1, 1)).toThrow(more ? 'read-only' : TypeError);
      expect(input.constructor === fw.ByteBuffer).toBe(more !== '');
    }
  });

  test("it finds Node's routines for bytes under their own names", async () => {
    const slice = vi.spyOn(Buffer.prototype, 'utf8Slice');
    const { ByteBuffer } = await import(
      `data:text/javascript,${encodeURIComponent(bundle('{ ByteBuffer }'))}`
    );
    const buffer = ByteBuffer.copyOf('é'.repeat(100));
    slice.mockClear();
    expect([buffer.readText(), slice.mock.calls.length]).toEqual(['é'.repeat(100), 1]);
    slice.mockRestore();
  });

  const SIGNS = {
    http: /HTTP\/1|Not Found|http\.bad|maxInitialLineLength|\*\+\\-/,
    resp: /redis\.|maxElements/,
    stomp: /stomp\.|UNSUBSCRIBE/,
    websocket: /websocket\./,
    framing: /frame\.too|lengthField|maxFrameLength/,
  };
  test.each([
    ['http', 'HttpServerCodec, HttpObjectAggregator'],
    ['resp', 'RedisValueDecoder, RedisEncoder'],
    ['stomp', 'StompCodec, StompSubframeAggregator'],
    ['websocket', 'WebSocketCodec, WebSocketFrameAggregator'],
    ['framing', 'LengthFieldBasedFrameDecoder'],
  ])('importing %s brings no other protocol', (protocol, names) => {
    const code = bundle(`{ pipeline, EmbeddedChannel, ${names} }`);
    expect(Object.keys(SIGNS).filter((name) => SIGNS[name].test(code))).toEqual([protocol]);
  });
});

describe.each([
  ['ESM', () => import('../../dist/index.js')],
  ['CJS', () => createRequire(import.meta.url)('../../dist/index.cjs')],
])('the %s build', (_, load) => {
  test('keeps the names of classes', async () => {
    const fw = await load();
    const renamed = Object.entries(fw).filter(
      ([name, value]) => typeof value === 'function' && value.name !== name,
    );
    expect([renamed, fw.webSocketText('').constructor.name]).toEqual([[], 'Data']);
  });

  test('leaves short names on a context and a channel to the program', async () => {
    const fw = await load();
    const holders = [];
    new fw.EmbeddedChannel({ onAdded: (ctx) => void holders.push(ctx, ctx.channel, ctx.pipeline) });
    const letters = [...'abcdefghijklmnopqrstuvwxyz'];
    const names = ['', '_', '$', ...letters].flatMap((first) => letters.map((last) => first + last));
    expect(holders.map((holder) => names.filter((name) => name in holder))).toEqual([[], ['id'], []]);
  });
});
