// The byte streams that every speed figure is measured on. Deterministic; about 4 MiB each,
// cut into 64 KiB reads as a busy socket delivers them. Values vary from message to message.
const READ_SIZE = 64 * 1024;
const MOST_READS = 20_000;
const STREAM_SIZE = 4 * 1024 * 1024;

const text = (seed, length) => ((seed * 2654435761) >>> 0).toString(36).repeat(length).slice(0, length);
const bulk = (value) => `$${Buffer.byteLength(value)}\r\n${value}\r\n`;
const head = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;
const prefixed = (body) => {
  const frame = Buffer.alloc(4 + body.length);
  frame.writeUInt32BE(body.length);
  frame.write(body, 4);
  return frame;
};
const stomp = (i, body, sized) =>
  `MESSAGE\nsubscription:sub-${i % 4}\ndestination:/queue/orders\nmessage-id:T_sub@@session-${text(i, 22)}@@${i}\n` +
  `redelivered:false\ncontent-type:application/json\n${sized ? `content-length:${body.length}\n` : ''}\n${body}\0`;
/** A whole message as a client sends it: masked. */
export const websocket = (i, opcode, body) => {
  const data = Buffer.from(body);
  const key = Buffer.from(text(i + 1, 4));
  const size = data.length < 126 ? [0x80 | data.length] : [0x80 | 126, data.length >> 8, data.length & 255];
  return Buffer.concat([
    Buffer.from([0x80 | opcode, ...size]),
    key,
    data.map((byte, at) => byte ^ key[at % 4]),
  ]);
};
const page = text(1, 4096);
const megabyte = text(2, 4096).repeat(256);

/** name -> [protocol, the i-th message] */
export const workloads = {
  'http-api-get': [
    'http-request',
    (i) => head(`GET /users/${i} HTTP/1.1`, 'Host: api.example.com', 'User-Agent: curl/8.5.0', 'Accept: */*'),
  ],
  'http-browser-get': [
    'http-request',
    (i) =>
      head(
        `GET /shop/items/${text(i, 12)}?page=${i % 50} HTTP/1.1`,
        'Host: www.example.com',
        'Connection: keep-alive',
        'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
        'sec-ch-ua-mobile: ?0',
        'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
        'Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
        'Sec-Fetch-Site: same-origin',
        'Sec-Fetch-Mode: navigate',
        `Referer: https://www.example.com/shop/${text(i + 1, 10)}`,
        'Accept-Encoding: gzip, deflate, br, zstd',
        'Accept-Language: en-GB,en;q=0.9',
        `Cookie: sid=${text(i, 48)}; theme=dark; cart=${text(i + 2, 40)}`,
      ),
  ],
  'http-post-1k': [
    'http-request',
    (i) =>
      head(
        'POST /orders HTTP/1.1',
        'Host: api.example.com',
        'Content-Type: application/json',
        `Authorization: Bearer ${text(i, 40)}`,
        'Content-Length: 1024',
      ) + text(i, 1024),
  ],
  'http-chunked-32k': [
    'http-request',
    (i) =>
      `${head(`PUT /files/${i} HTTP/1.1`, 'Host: api.example.com', 'Transfer-Encoding: chunked')}${`1000\r\n${page}\r\n`.repeat(8)}0\r\n\r\n`,
  ],
  'resp-small': ['resp', (i) => ['+OK\r\n', `:${i}\r\n`, bulk(text(i, 32)), bulk(text(i, 8))][i % 4]],
  'resp-array-100': [
    'resp',
    (i) => `*100\r\n${Array.from({ length: 100 }, (_, k) => bulk(text(i + k, 10 + (k % 30)))).join('')}`,
  ],
  'resp-utf8': ['resp', (i) => bulk(`Grüße ${text(i, 24)} 世界`)],
  'resp-bulk-1m': ['resp', () => bulk(megabyte)],
  'stomp-small': ['stomp', (i) => stomp(i, text(i, 200), i % 2 === 0)],
  'stomp-64k': ['stomp', (i) => stomp(i, page.repeat(16), i % 2 === 0)],
  'frame-64': ['length-field', (i) => prefixed(text(i, 64))],
  'frame-256k': ['length-field', () => prefixed(page.repeat(64))],
  'websocket-text-64': ['websocket', (i) => websocket(i, 1, text(i, 64))],
  'websocket-text-1k': ['websocket', (i) => websocket(i, 1, text(i, 1024))],
  'websocket-binary-60k': ['websocket', (i) => websocket(i, 2, page.repeat(15))],
  'sse-token': [
    'sse',
    (i) =>
      `event: delta\ndata: ${JSON.stringify({ index: i % 3, delta: { text: i % 9 ? text(i, 6) : 'é世' } })}\n\n`,
  ],
  'json-lines-log': [
    'json-lines',
    (i) =>
      `${JSON.stringify({ level: 30, time: 1.7e12 + i, request: text(i, 24), message: text(i + 1, 120) })}\n`,
  ],
};

const MESSAGES_TO_ENCODE = 20_000;

/** name -> [protocol, what the i-th message is made from] */
export const encoderWorkloads = {
  'encode-resp-get': ['resp', (i) => ['GET', `user:${i}`]],
  'encode-resp-set': ['resp', (i) => ['SET', `session:${text(i, 12)}`, text(i, 200), 'EX', '3600']],
  'encode-stomp-send': [
    'stomp',
    (i) => ({
      command: 'SEND',
      headers: { destination: '/queue/orders', 'content-type': 'application/json', receipt: `r-${i}` },
      body: text(i, 200),
    }),
  ],
};

export function buildMessages(name) {
  const [protocol, message] = encoderWorkloads[name];
  // Through JSON, so that the strings are flat, as those of a real program mostly are.
  const sources = JSON.parse(
    JSON.stringify(Array.from({ length: MESSAGES_TO_ENCODE }, (_, i) => message(i))),
  );
  return { protocol, sources };
}

/** Builds one workload: its reads, and how many messages and bytes they hold. A size of 0 is one message a read. */
export function build(name, readSize = READ_SIZE) {
  const [protocol, message] = workloads[name];
  const parts = [];
  let bytes = 0;
  while (bytes < STREAM_SIZE && (readSize > 0 || parts.length < MOST_READS)) {
    const part = Buffer.from(message(parts.length));
    parts.push(part);
    bytes += part.length;
  }
  const size = readSize || READ_SIZE;
  // As from a socket, each read has memory of its own.
  const reads = (readSize > 0 ? [Buffer.concat(parts)] : parts).flatMap((run) =>
    Array.from({ length: Math.ceil(run.length / size) }, (_, n) =>
      Buffer.from(new Uint8Array(run.subarray(n * size, (n + 1) * size)).buffer),
    ),
  );
  return { protocol, reads, messages: parts.length, bytes };
}
