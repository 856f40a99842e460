import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';

const LAYERS = [
  'buffer',
  'pipeline',
  'codecs',
  'aggregators',
  'handlers',
  'transport',
  'node',
  'testing',
  'cli',
];

const imports = LAYERS.flatMap((layer) =>
  readdirSync(layer, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(layer, name)),
).flatMap((file) =>
  [...readFileSync(file, 'utf8').matchAll(/(?:from|import) ?\(?'([^']+)'/g)].map(([, target]) => ({
    file,
    target: target.startsWith('.') ? join(dirname(file), target) : target,
  })),
);

describe('imports', () => {
  const layerOf = (path) => LAYERS.indexOf(path.split('/')[0]);
  const protocolOf = (path) => /^codecs\/(\w+)\//.exec(path)?.[1];

  test('a folder imports only from itself and those before it', () => {
    expect(imports.length).toBeGreaterThan(300);
    expect(imports.filter(({ file, target }) => layerOf(target) > layerOf(file))).toEqual([]);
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
        ? /^(node\/|cli\/|testing\/fixture-files)/.test(file)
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

  const SIGNS = {
    http: /HTTP\/1|Not Found|http\.bad|maxInitialLineLength|\*\+\\-/,
    resp: /redis\.|maxElements/,
    stomp: /stomp\.|UNSUBSCRIBE/,
    framing: /frame\.too|lengthField|maxFrameLength/,
  };
  test.each([
    ['http', 'HttpServerCodec, HttpObjectAggregator'],
    ['resp', 'RedisValueDecoder, RedisEncoder'],
    ['stomp', 'StompCodec, StompSubframeAggregator'],
    ['framing', 'LengthFieldBasedFrameDecoder'],
  ])('importing %s brings no other protocol', (protocol, names) => {
    const code = bundle(`{ pipeline, EmbeddedChannel, ${names} }`);
    expect(Object.keys(SIGNS).filter((name) => SIGNS[name].test(code))).toEqual([protocol]);
  });
});
