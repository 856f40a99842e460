// npm run bench -- [part of a workload's name] [--rounds 5] [--read-size 65536] [--mixed] [--node PATH] [--save COLUMN]
// A read size of 0 is one message a read.
import { execFileSync, spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { compareCodecs } from './compare.mjs';
import { comparePrograms, programWorkloads } from './load.mjs';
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
const missing = ['wrk', 'redis-server', '/usr/sbin/nginx'].filter((tool) => spawnSync(tool, ['-v']).error);
if (missing.length > 0) console.log(`Without ${missing.join(' and ')}, the whole programs are left out.`);

const names = [
  ...(isUsualRead && missing.length === 0 && !settings.mixed ? Object.keys(programWorkloads) : []),
  // A message that is larger than a read is no calmer alone.
  ...Object.keys(workloads).filter((name) => settings.readSize !== '0' || !/-(?:\d\d+k|1m)$/.test(name)),
  ...(isUsualRead ? Object.keys(encoderWorkloads) : []),
].filter((name) => positionals.length === 0 || positionals.some((part) => name.includes(part)));

const version = execFileSync(settings.node, ['--version'], { encoding: 'utf8' }).trim();
const reads = settings.readSize === '0' ? 'one message a read' : `reads of ${settings.readSize} bytes`;
console.log(
  `Node ${version}, ${reads}, median of ${settings.rounds} rounds${settings.mixed ? ', after all protocols' : ''}`,
);
const results = [];
for (const name of names) {
  for (const result of await (name in programWorkloads ? comparePrograms : compareCodecs)(name, settings)) {
    const { row, ratio, least, most, peer, detail } = result;
    console.log(
      `${row.padEnd(34)}${ratio.toFixed(2).padStart(6)} x ${peer.padEnd(18)} (${least.toFixed(2)} to ${most.toFixed(2)}; ${detail})`,
    );
    results.push(result);
  }
}
save?.(results);
