import fc from 'fast-check';
import * as fw from 'framewright';
import * as node from 'framewright/node';
import { test } from 'vitest';
import { channelModel } from '../support/channel-model.js';
import { SEED } from '../support/helpers.js';

test('nothing is lost silently, however a channel ends', () =>
  fc.assert(channelModel({ ...fw, ...node }), { ...SEED, numRuns: 1500 }));
