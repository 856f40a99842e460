import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import {
  EmbeddedChannel,
  HttpObjectAggregator,
  HttpServerCodec,
  httpContent,
  httpEnd,
  httpResponse,
  httpResponseHead,
} from 'framewright';
import { cutInto, cuts } from 'framewright/fuzz';
import { decodeRecords } from 'framewright/testing';

const LIMIT = 8;

/** For each kind of request: its bytes, the statuses that answer it, and whether it ends the connection. */
const REQUESTS = {
  get: [(id) => `GET /${id} HTTP/1.1\r\nHost: a\r\n\r\n`, [200]],
  head: [(id) => `HEAD /${id} HTTP/1.1\r\nHost: a\r\n\r\n`, [200]],
  post: [(id) => `POST /${id} HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nabc`, [200]],
  chunked: [
    (id) => `PUT /${id} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n`,
    [200],
  ],
  expecting: [
    (id) => `PUT /${id} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\nx`,
    [100, 200],
  ],
  oddExpectation: [(id) => `GET /${id} HTTP/1.1\r\nHost: a\r\nExpect: tea\r\n\r\n`, [417]],
  closing: [(id) => `GET /${id} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`, [200], 'closes'],
  oversized: [
    (id) => `POST /${id} HTTP/1.1\r\nHost: a\r\nContent-Length: 27\r\n\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n`,
    [413],
    'closes',
  ],
  malformed: [(id) => `GET /${id} HTTP/1.1\r\nHost a\r\n\r\n`, [400], 'closes'],
  upgrade: [(id) => `GET /${id} HTTP/1.1\r\nHost: a\r\nUpgrade: x\r\n\r\n`, [101], 'switches'],
};

const toText = (list) => Buffer.concat(list).toString('latin1');

function expectedOf(names) {
  const stop = names.findIndex((name) => REQUESTS[name][2]);
  const served = stop < 0 ? names : names.slice(0, stop + 1);
  const replies = served.flatMap((name, id) =>
    REQUESTS[name][1].map((status) => [status, status === 200 && name !== 'head' ? `/${id}` : '']),
  );
  const rest = names
    .map((name, id) => REQUESTS[name][0](id))
    .slice(served.length)
    .join('');
  return { replies, tunnel: served.at(-1) === 'upgrade' ? rest : '' };
}

/**
 * However the reads are cut, and whenever the application pauses, replies or changes the pipeline, each request
 * is answered once and in order, one is delivered at a time, and no byte after a switch is lost.
 */
export const serverCodecModel = fc.property(
  fc.array(fc.constantFrom(...Object.keys(REQUESTS), 'get', 'post', 'expecting'), {
    minLength: 1,
    maxLength: 5,
  }),
  cuts(),
  fc.array(fc.constantFrom('read', 'read', 'read', 'reply', 'pause', 'resume', 'stall', 'drain', 'remove'), {
    maxLength: 40,
    size: 'max',
  }),
  fc.array(fc.constantFrom('now', 'later', 'streamed'), { minLength: 5, maxLength: 5 }),
  fc.boolean(),
  (names, sizes, steps, timings, removesCodec) => {
    const reads = cutInto(
      Buffer.from(names.map((name, id) => REQUESTS[name][0](id)).join(''), 'latin1'),
      sizes,
    );
    const tunnel = [];
    const owed = [];
    let app = {};
    const answer = (request, ctx) => {
      const timing = timings[Number(request.target.slice(1))];
      if (request.headers.has('upgrade')) {
        owed.push(() => {
          ctx.write(httpResponse({ status: 101 }));
          if (removesCodec) ctx.pipeline.remove('HttpServerCodec').remove('HttpObjectAggregator');
        });
      } else if (timing === 'streamed')
        owed.push(
          ...[httpResponseHead(), httpContent(request.target), httpEnd()].map(
            (part) => () => ctx.write(part),
          ),
        );
      else owed.push(() => ctx.write(httpResponse({ body: request.target })));
      if (timing === 'now') owed.shift()();
    };
    const channel = new EmbeddedChannel(
      new HttpServerCodec(),
      { name: 'extra', onRead: (message, ctx) => ctx.emit(message) },
      new HttpObjectAggregator({ maxContentLength: LIMIT }),
      {
        onAdded(ctx) {
          app = ctx;
        },
        onRead(message, ctx) {
          deepStrictEqual(owed, [], 'a message was delivered while a reply was owed');
          if (message instanceof Uint8Array) tunnel.push(message);
          else answer(message, ctx);
        },
        onError(error) {
          if (error.name !== 'CodecError') throw error;
        },
      },
    );
    const actions = {
      read: () => channel.writeInbound(...reads.splice(0, 1)),
      reply: () => owed.shift()?.(),
      pause: () => app.pause(),
      resume: () => app.resume(),
      stall: () => channel.setWritable(false),
      drain: () => channel.setWritable(true),
      remove: () => channel.pipeline.get('extra') && channel.pipeline.remove('extra'),
    };
    for (const step of [...steps, 'resume', 'drain']) actions[step]();
    channel.writeInbound(...reads);
    channel.finish();
    while (channel.isOpen && owed.length > 0) actions.reply();
    channel.checkException();

    const methods = names.map((name) => (name === 'head' ? 'HEAD' : 'GET'));
    const { records, errors } = decodeRecords('http-response', [toText(channel.outboundMessages)], {
      methods,
    });
    deepStrictEqual(
      { replies: records.map(({ status, body }) => [status, body]), tunnel: toText(tunnel) },
      expectedOf(names),
    );
    deepStrictEqual([errors, channel.isOpen], [[], false]);
  },
);
