import fc from 'fast-check';
import { codecProperties } from 'framewright/fuzz';
import { describe, expect, test } from 'vitest';
import { PROTOCOLS } from '../../protocols/table.js';
import { compared, differentialProperties } from '../support/differential.js';
import { SEED } from '../support/helpers.js';
import { serverCodecModel } from '../support/server-model.js';

const settings = { ...SEED, numRuns: 400 };

describe.each(Object.keys(PROTOCOLS))('%s', (protocol) => {
  test.each(Object.entries(codecProperties(protocol)))('%s', (_, property) => fc.assert(property, settings));
});

describe('against other decoders', () => {
  test.each(Object.entries(differentialProperties))('%s', (name, property) => {
    const before = compared.messages;
    fc.assert(property, { ...SEED, numRuns: 1500 });
    if (name.includes('llhttp')) expect(compared.messages - before).toBeGreaterThan(100);
  });
});

test('the server codec follows its model', () => fc.assert(serverCodecModel, { ...SEED, numRuns: 1500 }));
