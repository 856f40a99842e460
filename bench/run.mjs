// npm run bench -- [part of a workload's name] [--rounds 5] [--read-size 65536] [--mixed] [--node PATH] [--save COLUMN]
import { execFileSync, spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { compareCodecs } from './compare.mjs';
import { compareServers, serverWorkloads } from './load.mjs';
import { columnSaver } from './report.mjs';
import { encoderWorkloads, workloads } from './workloads.mjs';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    'read-size': { type: 'string', default: '65536' },
    mixed: { type: 'boolean', default: false },
    node: { type: 'string', default: process.execPath },
    save: { type: 'string' },
  },
});
const settings = {
  node: values.node,
  rounds: Number(values.rounds),
  readSize: values['read-size'],
  mixed: values.mixed,
};
const save = values.save === undefined ? undefined : columnSaver(values.save);
const isUsualRead = settings.readSize === '65536';
const hasWrk = !spawnSync('wrk', ['--version']).error;
if (!hasWrk) console.log('wrk is not installed, so the servers are left out.');

const names = [
  ...Object.keys(workloads),
  ...(isUsualRead ? Object.keys(encoderWorkloads) : []),
  ...(isUsualRead && hasWrk && !settings.mixed ? Object.keys(serverWorkloads) : []),
].filter((name) => positionals.length === 0 || positionals.some((part) => name.includes(part)));

const version = execFileSync(settings.node, ['--version'], { encoding: 'utf8' }).trim();
console.log(
  `Node ${version}, reads of ${settings.readSize} bytes, median of ${settings.rounds} rounds${settings.mixed ? ', after all protocols' : ''}`,
);
const results = [];
for (const name of names) {
  for (const result of await (name in serverWorkloads ? compareServers : compareCodecs)(name, settings)) {
    const { row, ratio, least, most, peer, detail } = result;
    console.log(
      `${row.padEnd(28)}${ratio.toFixed(2).padStart(6)} x ${peer.padEnd(20)} (${least.toFixed(2)} to ${most.toFixed(2)}; ${detail})`,
    );
    results.push(result);
  }
}
save?.(results);
