// Runs every property for long, with fresh seeds: npm run fuzz -- [inputs for each protocol] [part of a name]
import fc from 'fast-check';
import * as fw from 'framewright';
import { codecProperties } from 'framewright/fuzz';
import * as node from 'framewright/node';
import { PROTOCOLS, type ProtocolName } from '../protocols/table.js';
import { captureProperties } from '../test/support/capture-properties.js';
import { channelModel } from '../test/support/channel-model.js';
import { differentialProperties } from '../test/support/differential.js';
import { joiningProperties } from '../test/support/joining-properties.js';
import { serverCodecModel } from '../test/support/server-model.js';

const [inputs = '1000000', filter = ''] = process.argv.slice(2);
if (!/^[1-9]\d*$/.test(inputs))
  throw new Error('Usage: npm run fuzz -- [inputs for each protocol] [part of a name]');

const groups: [string, Record<string, fc.IRawProperty<unknown>>][] = [
  ...Object.keys(PROTOCOLS).map((name) => [name, codecProperties(name as ProtocolName)]),
  ['differential', { ...differentialProperties, 'the server codec follows its model': serverCodecModel }],
  ['joining', joiningProperties],
  ['captures', captureProperties],
  ['channel', { 'nothing is lost silently': channelModel({ ...fw, ...node }) }],
];

for (const [group, properties] of groups) {
  // A run of these is a whole connection.
  const numRuns = Math.ceil(
    Number(inputs) / (group === 'channel' || group === 'captures' ? 10 : Object.keys(properties).length),
  );
  for (const [name, property] of Object.entries(properties)) {
    if (!`${group}: ${name}`.includes(filter)) continue;
    const result = await fc.check(property, { numRuns });
    console.log(
      `${result.failed ? 'FAILED' : 'passed'}  ${group}: ${name}, ${result.numRuns} inputs, seed ${result.seed}`,
    );
    if (!result.failed) continue;
    console.log(`${fc.stringify(result.counterexample)}\n${result.errorInstance}`);
    process.exitCode = 1;
  }
}
