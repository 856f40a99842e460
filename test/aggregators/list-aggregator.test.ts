import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { harness } from '../support/helpers.js';

const subclass = (Base, members, ...given) =>
  Object.assign(new (class Mine extends Base {})(...given), members);

describe('ListAggregator', () => {
  const members = {
    roleOf: (text) => (text === '.' ? 'end' : text[0] === '-' ? 'item' : undefined),
    lengthOf: (text) => text.length - 1,
    assemble: (items) => items.join(''),
  };
  const list = () =>
    harness(
      {
        onRead: (message, ctx) => (typeof message === 'string' ? ctx.emit(message) : ctx.emitError(message)),
      },
      subclass(fw.ListAggregator, members, { maxItems: 2, maxContentLength: 3 }),
    );
  const skip = (skipped) =>
    new fw.CodecError({ kind: 'too-long', code: 'my.skip', message: 'Long', recoverable: true, skipped });

  test.each([
    [['-a', 'other', '-bc', '.', '.'], ['other', '-a-bc', ''], []],
    [['-', '-', '-', '-', '.', '-a', '.'], ['-a'], ['aggregator.too-many-items']],
    [['-ab', '-cd', '-e', '.', '-a', '.'], ['-a'], ['aggregator.too-long']],
    [[skip('-'), skip(), '-a', '.', '-b', skip(), '.', '.'], [''], ['my.skip', 'my.skip']],
    [[skip(), skip('other'), '-a', '.'], ['-a'], ['my.skip', 'my.skip']],
    [['-a'], [], ['aggregator.truncated']],
  ])('%j gives %j', (input, messages, codes) => {
    const seen = list();
    seen.channel.writeInbound(...input);
    seen.channel.finish();
    expect([seen.messages, seen.codes(), seen.held()]).toEqual([messages, codes, 0]);
  });
});
