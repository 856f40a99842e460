import { inspect } from 'node:util';
import fc from 'fast-check';
import * as fw from 'framewright';
import { installLazyFetchGlobals } from 'framewright/node';
import { expect, test } from 'vitest';
import { harness, SEED } from '../../support/helpers.js';

const shapeOf = (Class) =>
  Object.entries(Object.getOwnPropertyDescriptors(Class.prototype)).map(
    ([name, { get, value, ...flags }]) => [name, flags, get?.name, value?.name, value?.length],
  );
const SHAPES = [Request, Response].map(shapeOf);

/** What a program can do to a request or a response. */
const PROBES = {
  fields: (it) =>
    ['status', 'statusText', 'ok', 'type', 'url', 'method', 'redirected', 'bodyUsed', 'mode'].map(
      (name) => it[name],
    ),
  headers: (it) => [[...it.headers], Object.is(it.headers, it.headers)],
  change: (it) => it.headers.set('content-type', 'text/html'),
  text: (it) => it.text(),
  json: (it) => it.json(),
  blob: async (it) => (await it.blob()).type,
  stream: (it) => it.body?.locked,
  clone: async (it) => [[...it.clone().headers], await it.clone().text(), it.clone().constructor.name],
  wrap: (it) => (it instanceof Request ? [...new Request(it).headers] : new Response(it.body, it).status),
  borrow: (it) => it.constructor.prototype.text.call(it),
  override: (it) => Object.assign(it, { json: () => 'mine' }).json(),
  assign: (it) => Reflect.set(it, 'headers', 1),
  identity: (it) => [
    it.constructor.name,
    [Request, Response].indexOf(it.constructor),
    [Request, Response].map((Class) => Object.getPrototypeOf(it) === Class.prototype),
  ],
  looks: (it) => [String(it), Object.keys(it), JSON.stringify(it), inspect(it, { depth: 0 }).length > 0],
};
const probes = fc.array(fc.constantFrom(...Object.keys(PROBES)), { maxLength: 6 });

async function observe(make, names) {
  const seen = [];
  const attempt = (action) =>
    Promise.resolve()
      .then(action)
      .catch((error) => `${error.name}: ${error.message}`);
  const made = await attempt(make);
  if (typeof made === 'string') return made;
  for (const name of names) seen.push(await attempt(() => PROBES[name](made)));
  return seen;
}

async function compare(make, names) {
  const real = await observe(make, names);
  const restore = installLazyFetchGlobals();
  expect(await observe(make, names).finally(restore)).toEqual(real);
}

test('a lazy Response cannot be told from a real one', () => {
  const headers = fc.oneof(
    fc.dictionary(
      fc.constantFrom('a', 'A', 'Content-Type', 'set-cookie', 'bad name', '1'),
      fc.constantFrom('b', ' c ', '', 'd\n', 7),
      { noNullPrototype: true },
    ),
    fc.constantFrom([['a', 'b']], new Headers({ a: 'b' }), null, 'text', { [Symbol.for('a')]: 'b' }),
  );
  const init = fc.record(
    {
      status: fc.constantFrom(200, 404, 204, 99, 200.5, '201', null),
      statusText: fc.constantFrom('', 'Fine', '\n', null, 0),
      headers,
    },
    { requiredKeys: [], noNullPrototype: true },
  );
  const body = fc.constantFrom('', 'é', '{"a":1}', '\ud800', 'text', null, 5, Uint8Array.of(1));
  const make = {
    plain: (...given) => new Response(...given),
    json: (...given) => Response.json(...given),
    subclass: (...given) =>
      new (class Teapot extends Response {
        get status() {
          return super.status + 1;
        }
      })(...given),
    called: (...given) => Response(...given),
  };
  return fc.assert(
    fc.asyncProperty(
      fc.constantFrom('plain', 'plain', 'plain', ...Object.keys(make)),
      body,
      fc.oneof(init, fc.constantFrom(undefined, undefined, {}, null, 404)),
      probes,
      (how, first, second, names) => compare(() => make[how](first, second), names),
    ),
    { ...SEED, numRuns: 1000 },
  );
});

test('nor can a lazy Request', () => {
  const receive = (method, target) => {
    const requests = [];
    const bridge = new fw.FetchHandler((request) => new Promise(() => requests.push(request)));
    harness(new fw.HttpServerCodec(), bridge).feed(
      `${method} ${target} HTTP/1.1\r\nHost: a\r\nA: b\r\na: c\r\nContent-Length: 1\r\n\r\n1`,
    );
    return requests[0];
  };
  return fc.assert(
    fc.asyncProperty(
      fc.constantFrom('GET', 'get', 'post', 'PUT', 'Purge'),
      fc.constantFrom('/', '/a/../b?c'),
      probes,
      (method, target, names) => compare(() => receive(method, target), names),
    ),
    { ...SEED, numRuns: 500 },
  );
});

test('their members have the same names, lengths and attributes', () => {
  const restore = installLazyFetchGlobals();
  const lazy = [Request, Response].map(shapeOf);
  restore();
  expect([lazy, new Response().constructor]).toEqual([SHAPES, Response]);
});
