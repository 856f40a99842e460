// For each protocol, its contenders: each goes from a program's own strings to the bytes for a socket.
import { createRequire } from 'node:module';
import { FrameImpl } from '@stomp/stompjs';
import * as fw from 'framewright';

const encodeCommand = createRequire(import.meta.url)('@redis/client/dist/lib/RESP/encoder.js').default;

/** The context of a last handler, in a pipeline whose first handler stands for the socket. */
function writerTo(sum, encoder) {
  let writer;
  new fw.EmbeddedChannel({ onWrite: (bytes) => sum.bytes(bytes) }, encoder, {
    onAdded(ctx) {
      writer = ctx;
    },
  });
  return writer;
}

export const encoders = {
  resp: {
    framewright(commands, sum) {
      const ctx = writerTo(sum, new fw.RedisEncoder());
      for (const args of commands) ctx.write(fw.redisCommand(...args));
    },
    '@redis/client'(commands, sum) {
      for (const args of commands) for (const piece of encodeCommand(args)) sum.bytes(Buffer.from(piece));
    },
  },
  stomp: {
    framewright(frames, sum) {
      const ctx = writerTo(sum, new fw.StompSubframeEncoder());
      for (const frame of frames) ctx.write(fw.stompFrame(frame));
    },
    '@stomp/stompjs'(frames, sum) {
      for (const { command, headers, body } of frames) {
        sum.bytes(
          Buffer.from(new FrameImpl({ command, headers, body, escapeHeaderValues: true }).serialize()),
        );
      }
    },
  },
};
