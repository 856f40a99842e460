import fc from 'fast-check';
import { EmbeddedChannel } from 'framewright';
import { cutInto, cuts } from 'framewright/fuzz';
import { PROTOCOLS } from '../../protocols/table.js';
import { withDamage } from '../../testing/fuzz/arbitraries.js';
import { allSamples } from '../../testing/fuzz/built-in.js';

/** What the application can tell: each message and error, and how far the decoder was. */
function trace(protocol, options, reads, { at, action }, isSpaced) {
  const [decoder, ...aggregators] = PROTOCOLS[protocol].handlers(options);
  const seen = [];
  const spacer = { name: 'spacer', onRead: (message, ctx) => ctx.emit(message) };
  let undo = () => {};
  const channel = new EmbeddedChannel(decoder, ...(isSpaced ? [spacer] : []), ...aggregators, {
    onRead(message, ctx) {
      seen.push([PROTOCOLS[protocol].records.toRecord(message) ?? message.kind, ctx.streamOffset]);
      if (seen.length !== at) return;
      if (action === 'remove') ctx.pipeline.remove(aggregators.at(-1));
      else if (action === 'close') ctx.close();
      else if (action === 'owe') ctx.setOwesReply(true);
      else ctx.pause();
      undo = () => [ctx.setOwesReply(false), ctx.resume(), seen.push('undone')];
    },
    onError: (error) => void seen.push([error.code, error.offset]),
  });
  for (const read of reads) channel.writeInbound(read);
  undo();
  channel.finish();
  return JSON.stringify(seen);
}

const meddling = fc.record({ at: fc.nat(4), action: fc.constantFrom('remove', 'close', 'owe', 'pause') });
const limit = fc.option(fc.nat(40), { nil: undefined, freq: 2 });

export const joiningProperties = Object.fromEntries(
  ['http-request', 'resp', 'resp-command', 'stomp', 'websocket'].map((protocol) => {
    // Compressed messages arrive later, and never whole.
    const valid = allSamples(protocol).filter(({ options }) => !options.deflate);
    const property = fc.property(
      fc.oneof(valid, withDamage(valid)),
      fc.integer({ min: 1, max: 6 }),
      fc.oneof(fc.constant([]), cuts()),
      limit,
      meddling,
      (sample, times, sizes, maxContentLength, meddle) => {
        const options = { ...sample.options, ...(maxContentLength !== undefined && { maxContentLength }) };
        const reads = cutInto(new Uint8Array(Buffer.from(sample.input.repeat(times), 'latin1')), sizes);
        const [whole, parts] = [false, true].map((isSpaced) =>
          trace(protocol, options, reads, meddle, isSpaced),
        );
        if (whole !== parts) throw new Error(`Whole: ${whole}\nIn parts: ${parts}`);
      },
    );
    return [`${protocol} reads the same whole as in parts`, property];
  }),
);
