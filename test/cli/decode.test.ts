import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { flagOf } from '../../cli/arguments.js';
import { CAPTURE_FLAGS } from '../../cli/capture-decoding.js';
import { TRANSCRIPT_FLAGS } from '../../cli/transcript.js';
import { PROTOCOLS } from '../../protocols/table.js';
import { allFixtures, bytes } from '../support/helpers.js';
import { framewright, PLAIN, run, start } from '../support/programs.js';

const decode = (call, input, env) =>
  framewright(['decode', ...call.split(' ')], typeof input === 'string' ? bytes(input) : input, env);
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

/** Bytes are given in hex, and several delimiters by repeating the flag. */
function spellings(name, value) {
  if (!Array.isArray(value) || name === 'methods') return [value];
  if (typeof value[0] !== 'number') return value.flatMap((each) => spellings(name, each));
  return [value.map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('')];
}

describe('output', () => {
  // The first fixture for each combination of protocol, options and outcome.
  const samples = [
    ...new Map(
      allFixtures()
        .reverse()
        .map((fixture) => [
          `${fixture.protocol} ${Object.keys(fixture.options ?? {})} ${fixture.expect.at(-1)?.type === 'bytes'}`,
          fixture,
        ]),
    ).values(),
  ];

  test.each(samples)(
    '--json gives the records of $name',
    async ({ protocol, options = {}, input, expect: records, error }) => {
      const flags = Object.entries(options).flatMap(([name, value]) =>
        spellings(name, value).map((text) => `${flagOf(name)}=${text}`),
      );
      const { stdout, code } = await framewright(['decode', protocol, '--json', ...flags], bytes(input));
      expect([
        stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line)),
        code,
      ]).toEqual([records, error ? 1 : 0]);
    },
  );

  test('the demo shows all four protocols', async () => {
    const { stdout, code } = await run(process.execPath, ['scripts/demo.mjs'], { env: PLAIN });
    for (const text of [
      'POST /orders HTTP/1.1',
      '  {"sku":"tea","qty":2}\nX-Checksum: 41',
      '"version": "7.0.15"',
      '(push) ["invalidate", ["price"]]',
      'MESSAGE\n',
      '00 01 fe ff',
    ])
      expect(stdout).toContain(text);
    expect(code).toBe(0);
  });

  test.each([[''], [' --json']])('control bytes never reach the terminal%s', async (flag) => {
    const { stdout, stderr } = await decode(
      `stomp${flag}`,
      'SEND\nk:\x1b[2J\xc2\x9b\xe2\x80\xae\\r\n\n\x1b]0;x\x07\0\x1b[2J',
    );
    expect(stdout).toContain('SEND');
    expect(stdout + stderr).not.toMatch(/[^\P{Cc}\n]|\u202e/u);
  });

  test('colour is for terminals', async () => {
    const outputs = await Promise.all(
      [{}, { FORCE_COLOR: '1' }, { FORCE_COLOR: '1', NO_COLOR: '1' }].map((env) =>
        decode('http-request', GET, env),
      ),
    );
    expect(outputs.map(({ stdout }) => stdout.includes('\x1b['))).toEqual([false, true, false]);
  });

  test('messages are printed as they come, and an error ends it while input is still open', async () => {
    const child = start(process.execPath, ['dist/cli.js', 'decode', 'resp'], PLAIN);
    child.stdin.write(':1\r\n');
    await child.printed(/integer\) 1/);
    child.stdin.write('?');
    expect((await child.closed)[0]).toBe(1);
  });

  test('a closed pipe ends it quietly', async () => {
    const child = start(process.execPath, ['dist/cli.js', 'decode', 'resp'], PLAIN);
    child.stdout.destroy();
    child.stdin.on('error', () => {}).write(':1\r\n'.repeat(100_000));
    expect([(await child.closed)[0], child.output]).toEqual([0, '']);
  });

  test('any depth can be printed', async () => {
    const input = `${'*1\r\n'.repeat(20_000)}:1\r\n`;
    for (const flag of ['--json', '--max-shown=1MiB'])
      expect(await decode(`resp --max-depth 20000 ${flag}`, input)).toMatchObject({ code: 0, stderr: '' });
  });
});

describe('bad input', () => {
  test('prints what came before, then the cause, the bytes and the flag', async () => {
    const { stdout, stderr, code } = await decode(
      'http-request --max-content-length 1KiB',
      `${GET}PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 2000\r\n\r\n`,
    );
    expect([stdout, code]).toEqual(['GET / HTTP/1.1\nHost: a\n\n', 1]);
    expect(stderr).toMatch(
      /too-long input at offset 76 .*\n.*limit of 1024 bytes; raise --max-content-length.*\n.*00000020.*\n.*\n.*00000040.*\n +\^\^/,
    );
  });

  const capture = (name) => readFileSync(`examples/captures/${name}.bin`, 'latin1');
  test.each([
    ['http-request', `\xef\xbb\xbf${GET}`, 'byte order mark'],
    ['resp-command', '\xef\xbb\xbfPING\r\n', 'byte order mark'],
    ['length-field', '\xef\xbb\xbf\0\0\0\x01a', 'byte order mark'],
    ['stomp', Buffer.from(`\ufeff${capture('stomp')}`, 'utf16le'), 'UTF-16'],
    ['resp-command', Buffer.from('PING\r\n', 'utf16le').swap16(), 'UTF-16'],
    ['http-request', GET.replaceAll('\r', ''), /pass --allow-bare-lf.*LF line ends/s],
    ['http-request', 'GET / HTTP/1.1\r\n\r\n', 'pass --no-require-host'],
    ['resp', capture('redis').replaceAll('\r', ''), 'LF line ends'],
    ['stomp', 'SEND\r\ncontent-length:2\r\n\r\na\r\n\0', 'CRLF line ends'],
    ['resp', '+OK\r\n\n', 'extra line end'],
    ['length-field', '\0\0\0\x01a\n', 'extra line end'],
    ['length-field', '\0\0\0\x01a\r\n', 'extra line end'],
    ['http-request', `${GET}\n`, 'extra line end'],
    ['http-response', 'HTTP/1.1 200 OK\nContent-Length: 6\n\na\nb\n', 'LF line ends'],
    ['http-response', 'HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n', '--methods HEAD'],
    ['resp', 'PING\r\n', 'decode resp-command'],
    ['length-field', '\0\x02hi', '--length-field-length'],
    ['resp', GET, 'decode http-request'],
    ['http-request', 'HTTP/1.1 200 OK\r\n\r\n', 'decode http-response'],
    ['http-response', capture('stomp'), 'decode stomp'],
    ['length-field', capture('redis'), 'decode resp'],
    ['stomp', '*1\r\n$4\r\nPING\r\n', 'decode resp-command'],
    ['http-request', '\x16\x03\x01\x02\x00\x01', 'TLS'],
    ['resp', '2b 4f 4b 0d 0a\n', '--hex'],
  ])('%s: case %# names its cause', async (protocol, input, cause) => {
    const { stderr, code } = await decode(protocol, input);
    expect([stderr, code]).toEqual([expect.stringMatching(cause), 1]);
  });

  test('another protocol that happens to be valid gets a warning', async () => {
    expect(await decode('resp-command', GET)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('looks like an HTTP request'),
    });
  });
});

describe('--hex', () => {
  test.each([
    '2b4f4b0d0a',
    '2B 4F\r\n4B 0D 0A\n',
    '0x2b, 0x4f, 0x4b, 0x0d, 0x0a',
    '2b:4f:4b:0d:0a',
    '\\x2b\\x4f\\x4b\\x0d\\x0a',
    '\xef\xbb\xbf2b4f4b0d0a',
    Buffer.from('\ufeff2b4f4b0d0a', 'utf16le'),
  ])('reads %j', async (text) => {
    expect(await decode('resp --hex', text)).toEqual({ stdout: '(simple) "OK"\n', stderr: '', code: 0 });
  });

  test.each([
    ['\nzz', 'line 2 has "z"'],
    ['\n2', 'odd number'],
    ['\n00000005: 2b4f', 'offset column'],
  ])('refuses %j after what came before', async (text, cause) => {
    expect(await decode('resp --hex', `2b4f4b0d0a${text}`)).toMatchObject({
      stdout: expect.stringContaining('OK'),
      stderr: expect.stringContaining(cause),
      code: 1,
    });
  });
});

test.each([
  ['', 'Give a command'],
  ['encode', 'no command "encode"'],
  ['decode', 'needs a protocol'],
  ['decode redis', 'no protocol "redis"'],
  ['decode resp README.md LICENSE', 'only if they are captures'],
  ['decode resp missing.bin', 'Cannot read missing.bin: no such file'],
  ['decode resp test', 'Cannot read test'],
  ['decode resp --jsno', 'no flag "--jsno"'],
  ['decode resp --allow-bare-lf', 'not a flag of resp'],
  ['decode resp --max-depth', 'needs a value'],
  ['decode resp --max-depth 1e3', 'whole number'],
  ['decode fixed-length', 'needs --frame-length'],
  ['decode length-field --max-frame-length 1', '--max-frame-length must be at least 4'],
  ['tap', 'needs a protocol'],
  ['tap resp --listen 1', 'needs --listen PORT and --to'],
  ['tap resp --listen 1 --to 1', 'to itself'],
  ['tap resp --listen localhost:1 --to 1', 'to itself'],
  ['tap resp --listen x --to 1', 'PORT or HOST:PORT'],
])('the wrong call %j exits with 2', async (call, message) => {
  expect(await framewright(call.split(' ').filter(Boolean))).toMatchObject({
    stdout: '',
    stderr: expect.stringContaining(message),
    code: 2,
  });
});

test('--help has every flag with its default, and examples', async () => {
  const { stdout, code } = await framewright(['decode', '--help']);
  for (const [name, rule] of Object.values(PROTOCOLS).flatMap(({ options }) => Object.entries(options))) {
    const hasDefault = ['integer', 'text'].includes(rule.type) && rule.fallback !== undefined;
    const after = rule.isRequired ? ' .* required$' : hasDefault ? ` .* default ${rule.fallback}$` : '';
    expect(stdout).toMatch(new RegExp(`${flagOf(name).slice(1)}${after}`, 'm'));
  }
  for (const name of Object.keys({ ...CAPTURE_FLAGS, ...TRANSCRIPT_FLAGS }))
    expect(stdout).toContain(flagOf(name));
  expect([stdout, code]).toEqual([expect.stringContaining('Examples:'), 0]);
});

test('a delimiter can be given with escapes', async () => {
  expect((await decode('delimiter --json --delimiter \\xff\\0', 'a\xff\0')).stdout).toBe(
    '{"type":"bytes","data":"a"}\n',
  );
});

test.each(['0000000 2b 4f', '000000 2b 4f', '0000   2b 4f   +O', '00000000  2b 4f  |+O|', '00000000: 2b4f'])(
  '--hex takes neither the offset nor the text of the dump %j for data',
  async (dump) => {
    expect(await decode('fixed-length --frame-length 2 --json --hex', dump)).toEqual({
      stdout: '{"type":"bytes","data":"+O"}\n',
      stderr: '',
      code: 0,
    });
  },
);

test('bad JSON is not blamed on the line end after it', async () => {
  const { stderr, code } = await decode('json', '[1,NaN]\n');
  expect([stderr.includes('Expected JSON'), stderr.includes('extra line end'), code]).toEqual([
    true,
    false,
    1,
  ]);
});
