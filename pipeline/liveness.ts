import type { Context } from './handler.js';

/** The one rule by which timers judge a peer: it is silent only if it has had its chance. */
export class Liveness {
  #reads = 0;

  /** What has been read so far has had its effect on the timer. */
  noteReads({ channel }: Context): void {
    this.#reads = channel.readCount;
  }

  /** Whether the peer has sent anything since the last look, read or not, or is taking output, or is not being read. */
  isAlive(interval: number, ctx: Context): boolean {
    const { channel } = ctx;
    const hasSent = channel.readCount > this.#reads;
    this.noteReads(ctx);
    return hasSent || channel.isPeerReading(interval) || (!ctx.canEmit && channel.isWritable);
  }
}
