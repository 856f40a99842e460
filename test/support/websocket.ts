import * as fw from 'framewright';
import { decodeRecords } from 'framewright/testing';

export const KEY = 'dGhlIHNhbXBsZSBub25jZQ==';

/** A short frame as a client sends it, with a key of zeros. */
export const frame = (first, payload = '', length = payload.length) =>
  `${String.fromCharCode(first, 0x80 | length)}\0\0\0\0${payload}`;
export const closeFrame = (code, reason = '') =>
  frame(0x88, String.fromCharCode(code >> 8, code & 0xff) + reason);

export function handshake(headers = {}, line = 'GET /chat HTTP/1.1') {
  const all = {
    Host: 'a',
    Upgrade: 'websocket',
    Connection: 'Upgrade',
    'Sec-WebSocket-Version': 13,
    'Sec-WebSocket-Key': KEY,
    ...headers,
  };
  const lines = Object.entries(all).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}\r\n`,
  );
  return `${line}\r\n${lines.join('')}\r\n`;
}

/** What a peer in this role would read, in short. */
export function summary(output, role = 'client', options = {}) {
  const { records, errors } = decodeRecords('websocket', [output], { role, ...options });
  return [
    ...records.map(({ opcode, code, data }) => `${opcode} ${code ?? data}`),
    ...errors.map(({ code }) => code),
  ];
}

export const isData = ({ kind }) => kind === 'websocket.text' || kind === 'websocket.binary';

export const messages = (role, options, limits) =>
  fw
    .pipeline()
    .add(new fw.WebSocketCodec({ role, ...options }))
    .add(new fw.WebSocketFrameAggregator(limits));

export const client = (options, codecOptions) =>
  fw
    .pipeline()
    .add(new fw.WebSocketClientHandshake({ url: 'ws://localhost/', ...options }))
    .add(new fw.WebSocketCodec({ role: 'client', ...codecOptions }));

export const site = (makePipeline, options) => () =>
  fw
    .pipeline()
    .add(new fw.HttpServerCodec())
    .add(new fw.WebSocketServerHandshake(makePipeline, options))
    .add(new fw.HttpObjectAggregator())
    .add(new fw.DispatchHandler(() => fw.httpResponse({ body: 'page' })));

export const echo = () =>
  messages('server').add((message, ctx) => void (isData(message) && ctx.write(message)));
