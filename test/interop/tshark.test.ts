import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, linesOf } from '../support/captures.js';
import { SEED } from '../support/helpers.js';
import { scratchFolder, serveRaw, serveWith } from '../support/network.js';
import { conversation, pcap } from '../support/packets.js';
import { run } from '../support/programs.js';

const SEGMENT = /.{1,1448}/gs;
const [CONNECTIONS, REQUESTS] = [20, 20];
const dice = fc.sample(fc.noBias(fc.nat(9999)), { ...SEED, numRuns: 4999 });
const roll = (index) => dice[index % dice.length] / 10_000;
const bodyFor = (path) => `${path} `.repeat([1, 30, 400, 2500][Math.floor(4 * roll(Number(path.slice(1))))]);

/** What node:http's client and server say to each other, as the segments of each connection. */
async function record() {
  const target = await serveWith(
    http.createServer((request, response) =>
      request.resume().on('end', () => {
        const body = bodyFor(request.url);
        response.setHeader('X-Path', request.url);
        if (request.url.endsWith('3')) response.write(body.slice(0, 3));
        else response.setHeader('Content-Length', body.length);
        response.end(request.url.endsWith('3') ? body.slice(3) : body);
      }),
    ),
  );
  const connections = [];
  const port = await serveRaw((client) => {
    const turns = connections[connections.push([]) - 1];
    const ends = [client, net.connect(target, '127.0.0.1').on('error', () => {})];
    for (const [from, socket] of ends.entries()) {
      socket.on('data', (data) => {
        if (turns.at(-1)?.[0] !== from) turns.push([from, '']);
        turns.at(-1)[1] += data.toString('latin1');
      });
      socket.setNoDelay().pipe(ends[1 - from]);
    }
  });
  for (let connection = 0; connection < CONNECTIONS; connection++) {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    for (let index = 0; index < REQUESTS; index++) {
      const path = `/${connection * REQUESTS + index}`;
      const method = index % 7 === 5 ? 'HEAD' : index % 4 === 1 ? 'POST' : 'GET';
      const request = http.request({ host: '127.0.0.1', port, agent, path, method });
      const [response] = await once(request.end(method === 'POST' ? bodyFor(path) : undefined), 'response');
      await once(response.resume(), 'end');
    }
    agent.destroy();
  }
  return connections.map((turns, index) =>
    conversation(
      turns.flatMap(([from, text]) => text.match(SEGMENT).map((piece) => [from, piece])),
      { port: 40_000 + index },
    ),
  );
}

const DAMAGE = {
  nothing: (connections) => connections.flat(),
  'one packet in 50 lost': (connections) => connections.flat().filter((_, index) => roll(index) > 0.02),
  'both ends cut off': (connections) =>
    connections.flatMap((list, index) =>
      list.slice(list.length * 0.3 * roll(index), list.length * (1 - 0.3 * roll(index + 99))),
    ),
  'one packet in 10 late': (connections) =>
    connections
      .flat()
      .map((segment, index) => ({ segment, due: index + (roll(index) < 0.1 ? 3.5 : 0) }))
      .sort((one, other) => one.due - other.due)
      .map(({ segment }) => segment),
  'only the server seen': (connections) => connections.flat().filter(({ from }) => from === 1),
};

test('on damaged captures, decode finds at least 97% of the HTTP messages that tshark does, and no wrong one', async () => {
  const connections = await record();
  const file = join(scratchFolder(), 'damaged.pcap');
  for (const [name, damage] of Object.entries(DAMAGE)) {
    writeFileSync(file, pcap(damage(connections)));
    const fields = ['-T', 'fields', '-e', 'http.request.method', '-e', 'http.response.code'];
    const theirs = (await run('tshark', ['-n', '-r', file, ...fields])).stdout.match(/\w+/g).length;
    const lines = linesOf(await decode(`${file} --json --partial`));
    const whole = lines.filter(({ partial }) => !partial).map(({ record }) => record);
    const pathOf = ({ target, headers }) => target ?? headers.find(([field]) => field === 'X-Path')[1];
    console.log(
      `${name}: tshark ${theirs}, framewright ${whole.length} whole and ${lines.length - whole.length} partial`,
    );
    expect(whole.filter((each) => each.body !== '' && each.body !== bodyFor(pathOf(each)))).toEqual([]);
    expect(whole.length, name).toBeGreaterThanOrEqual(0.97 * theirs);
    expect(theirs, name).toBeGreaterThan(100);
  }
});
