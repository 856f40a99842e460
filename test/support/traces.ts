// The runtime check bundles this too, so it needs nothing of Node.
import { createDecoder, EmbeddedChannel } from 'framewright';
import { toRecord } from 'framewright/testing';

const entryOf = ({ code, kind, offset, recoverable, message }) => ({
  code,
  kind,
  offset,
  recoverable,
  message,
});

/** The messages and errors that reads give, in their order: on a channel, and with none. */
export function traces(makePipeline, reads) {
  const [channelTrace, coreTrace] = [[], []];
  const channel = new EmbeddedChannel(makePipeline());
  channel.pipeline.addLast({
    onRead: (message) => void channelTrace.push(toRecord(message)),
    onError: (error) => void channelTrace.push(entryOf(error)),
  });
  for (const read of reads) channel.writeInbound(read.slice());
  channel.finish();
  const decoder = createDecoder(makePipeline(), (message) => coreTrace.push(toRecord(message)), {
    onError: (error) => coreTrace.push(entryOf(error)),
  });
  for (const read of reads) decoder.push(read.slice());
  decoder.end();
  return [channelTrace, coreTrace];
}
