import fc from 'fast-check';
import { isBodiless, isInterim } from '../../codecs/http/status.js';
import type { MessageRecord } from '../records.js';
import { byteStrings, characters, type Sample, type Speller, spelt, textOf } from './spelling.js';

type Request = Extract<MessageRecord, { type: 'request' }>;
type Response = Extract<MessageRecord, { type: 'response' }>;
type Pairs = Request['headers'];

const TOKEN_CHARACTERS = `abcxyzABCXYZ019!#$%&'*+-.^_\`|~`;
const VISIBLE = `${characters(0x21, 0x7e)}\x80\x85\xa0\xff`;

const tokens = textOf(TOKEN_CHARACTERS, 1, 6);
const values = textOf(`${VISIBLE}      \t`, 0, 16).map((value) => value.replace(/^[ \t]+|[ \t]+$/g, ''));
const names = fc.oneof(
  fc.constantFrom('Accept', 'cookie', 'Set-Cookie', '__proto__'),
  tokens.map((token) => `X-${token}`),
);
const fields = (maxLength: number): fc.Arbitrary<Pairs> => fc.array(fc.tuple(names, values), { maxLength });

const bodies = fc.record({
  version: fc.constantFrom('1.1', '1.1', '1.1', '1.0'),
  headers: fields(4),
  framing: fc.constantFrom(
    'none',
    'Content-Length',
    'content-length',
    'Transfer-Encoding',
    'TRANSFER-ENCODING',
  ),
  body: byteStrings,
  trailers: fields(2),
});

type Body = typeof bodies extends fc.Arbitrary<infer Value> ? Value : never;

function framed({
  version,
  headers,
  framing,
  body,
  trailers,
}: Body): Pick<Request, 'version' | 'headers' | 'body' | 'trailers'> {
  if (framing === 'none') return { version, headers, body: '', trailers: [] };
  if (/^t/i.test(framing) && version !== '1.0')
    return { version, headers: [...headers, [framing, 'chunked']], body, trailers };
  const name = /^c/i.test(framing) ? framing : 'Content-Length';
  return { version, headers: [...headers, [name, String(body.length)]], body, trailers: [] };
}

export const requestRecords: fc.Arbitrary<Request> = fc
  .tuple(
    fc.oneof(fc.constantFrom('GET', 'POST', 'HEAD', 'PUT', 'DELETE', 'OPTIONS'), tokens),
    fc.constantFrom('/', '/', 'http://example.test/'),
    textOf(VISIBLE, 0, 12),
    fc.constantFrom('example.test', 'localhost:8080', '[::1]:80'),
    bodies,
  )
  .map(([method, base, path, host, body]) => {
    const rest = framed(body);
    return {
      type: 'request',
      method,
      target: base + path,
      ...rest,
      headers: [['Host', host], ...rest.headers],
    };
  });

/** Final responses to GET, each of which says where it ends. */
export const responseRecords: fc.Arbitrary<Response> = fc
  .tuple(
    fc.oneof(fc.constantFrom(200, 204, 304, 404), fc.integer({ min: 200, max: 599 })),
    textOf(`${VISIBLE}  \t`, 0, 8),
    bodies,
  )
  .map(([status, reason, body]) => {
    const framing = isBodiless('GET', status)
      ? 'none'
      : body.framing === 'none'
        ? 'Content-Length'
        : body.framing;
    return { type: 'response', status, reason, ...framed({ ...body, framing }) };
  });

function spellFields(pairs: Pairs, isResponse: boolean, speller: Speller): string {
  const blanks = (): string => speller.pick('', ' ', '\t', '  ');
  const lineEnd = (): string => (isResponse ? speller.pick('\r\n', '\r\n', '\n') : '\r\n');
  const lines = pairs.map(([name, value]) => {
    const folded =
      isResponse && speller.below(4) === 3
        ? value.replace(/(?<=[^ \t]) (?=[^ \t])/, `${lineEnd()}\t `)
        : value;
    return `${name}${isResponse ? speller.pick('', '', ' ') : ''}:${speller.pick(' ', '', ' \t')}${folded}${blanks()}${lineEnd()}`;
  });
  return lines.join('') + lineEnd();
}

function spellChunks({ body, trailers }: Request | Response, isResponse: boolean, speller: Speller): string {
  const sizeLine = (size: number): string => {
    const digits = speller.pick('', '', '000') + size.toString(16);
    const extension = speller.pick('', '', ';a', ';a=b', ' ; a = "x;\\"y" ;c');
    return `${speller.pick(digits, digits.toUpperCase())}${extension}${isResponse ? speller.pick('', ' ') : ''}\r\n`;
  };
  const chunks = speller.split(body).map((chunk) => `${sizeLine(chunk.length)}${chunk}\r\n`);
  return chunks.join('') + sizeLine(0) + spellFields(trailers, isResponse, speller);
}

function spellMessage(record: Request | Response, hasBody: boolean, speller: Speller): string {
  const isResponse = record.type === 'response';
  const line = isResponse
    ? `HTTP/${record.version} ${record.status}${record.reason === '' ? speller.pick(' ', '') : ` ${record.reason}`}`
    : `${record.method} ${record.target} HTTP/${record.version}`;
  const head = `${speller.pick('', '', '\r\n')}${line}\r\n${spellFields(record.headers, isResponse, speller)}`;
  if (!hasBody) return head;
  const isChunked = record.headers.some(([name]) => /^transfer-encoding$/i.test(name));
  return head + (isChunked ? spellChunks(record, isResponse, speller) : record.body);
}

export const requestSamples: fc.Arbitrary<Sample> = spelt(
  fc.array(requestRecords, { minLength: 1, maxLength: 3 }),
  (expect, speller) => ({
    options: {},
    input: expect.map((record) => spellMessage(record, true, speller)).join(''),
    expect,
  }),
);

export const responseSamples: fc.Arbitrary<Sample> = spelt(
  fc.array(responseRecords, { minLength: 1, maxLength: 3 }),
  (records, speller) => {
    const methods: string[] = [];
    const expect: Response[] = [];
    let input = '';
    for (const [index, given] of records.entries()) {
      const isLast = index === records.length - 1;
      const role = speller.pick('plain', 'plain', 'to HEAD', 'interim', isLast ? 'until close' : 'plain');
      const record = { ...given, status: role === 'interim' ? speller.pick(100, 103) : given.status };
      const method = role === 'to HEAD' ? 'HEAD' : 'GET';
      const hasBody = !isBodiless(method, record.status);
      if (role === 'until close')
        record.headers = record.headers.filter(
          ([name]) => !/^(content-length|transfer-encoding)$/i.test(name),
        );
      if (!isInterim(record.status)) methods.push(method);
      input += spellMessage(record, hasBody, speller);
      expect.push({
        ...record,
        body: hasBody ? record.body : '',
        trailers: hasBody && role !== 'until close' ? record.trailers : [],
      });
    }
    return { options: { methods }, input, expect };
  },
);
