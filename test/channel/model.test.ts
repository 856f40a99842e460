import fc from 'fast-check';
import * as fw from 'framewright';
import * as node from 'framewright/node';
import { test } from 'vitest';
import { channelModel } from '../support/channel-model.js';
import { SEED } from '../support/helpers.js';

// Rare among random runs: requests that wait behind a streamed response when the server closes.
const shutdown = {
  host: 'server',
  stage: 'none',
  consumer: 'http',
  throwsAt: null,
  width: 48,
  body: 'node',
  isHead: false,
  ending: 'shutdown',
  deadline: 10_000,
  readsAgain: false,
};
const examples = [
  [{ ...shutdown, delays: [0, 400], before: [{ send: 1.5 }, { send: 1 }], after: [] }],
  [{ ...shutdown, delays: [400], before: [{ send: 4 }, { wait: 1500 }], after: [{ stall: true }] }],
];

test('nothing is lost silently, however a channel ends', () =>
  fc.assert(channelModel({ ...fw, ...node }), { ...SEED, numRuns: 2000, examples }));
