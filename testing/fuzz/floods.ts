import fc from 'fast-check';
import { fromByteString } from '../../buffer/byte-string.js';
import { NO_BYTES } from '../../buffer/bytes.js';
import { EmbeddedChannel } from '../../channel/embedded-channel.js';
import { isCodecError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { makePipeline } from '../../protocols/table.js';
import { cutInto } from '../check-fixture.js';
import { Recorder } from '../decode-records.js';
import type { Codec, Trial } from './trial.js';

/** This much of a flood is always sent. Beyond it, a flood goes on only while what is held keeps growing. */
const FIRST_WAVE = 4096;
/** Most floods of whole messages stop here, since a large limit takes a great many of them. */
const USUAL_REPEATS = 256 * 1024;
const LARGEST_READ = 2 ** 20;

/** Follows each trial with more than the pipeline may hold, which a decoder that ignores its limit will keep. */
export function flooded(trials: fc.Arbitrary<Trial>): fc.Arbitrary<Trial> {
  return fc.tuple(trials, fc.constantFrom('a', '\0', '\xff', '\r', '1', ' ')).map(([trial, piece]) => ({
    ...trial,
    flood: { piece, length: 2 * (trial.maxHeldBytes as number) + 16 },
  }));
}

/** The offsets at which the first decoder emits. Between two of them lie whole items of the stream. */
function boundariesOf(codec: Codec, { input, options }: Trial): number[] {
  const { channel } = new Recorder(makePipeline(codec, options));
  const { pipeline } = channel;
  const decoder = pipeline.names.find((name) => pipeline.get(name)?.streamOffset !== undefined);
  const offsets = new Set([0]);
  const probe = (message: unknown, ctx: Context): void => {
    offsets.add(ctx.streamOffset);
    ctx.emit(message);
  };
  if (decoder) pipeline.addAfter(decoder, probe);
  try {
    channel.writeInbound(fromByteString(input));
  } catch {
    // Another property is there to say so.
  }
  return [...offsets.add(input.length)];
}

/** Repeats a valid piece of each trial, which an aggregator that counts nothing will keep. */
export function repeating(trials: fc.Arbitrary<Trial>, codec: Codec): fc.Arbitrary<Trial> {
  return fc.tuple(trials, fc.nat(999), fc.nat(3), fc.nat(7)).map(([trial, place, span, turn]) => {
    const offsets = boundariesOf(codec, trial);
    const first = place % offsets.length;
    const end = offsets[Math.min(first + 1 + span, offsets.length - 1)];
    const limit = trial.maxHeldBytes as number;
    // What is held of a piece can be a small part of it.
    const length = Math.max(2 * limit, Math.min(32 * limit, 2 ** 16)) + 64;
    const piece = trial.input.slice(offsets[first], end);
    const flood = { piece, length: turn === 3 ? length : Math.min(length, USUAL_REPEATS) };
    return { ...trial, input: trial.input.slice(0, end), flood: piece ? flood : undefined };
  });
}

/** All of a trial's input, for a fixture. */
export function withFlood({ input, flood }: Trial): string {
  return flood ? input + flood.piece.repeat(Math.ceil(flood.length / flood.piece.length)) : input;
}

export function checkHeldBytes(codec: Codec, trial: Trial, sizes: number[]): void {
  const { options, flood, maxHeldBytes = 0 } = trial;
  const channel = new EmbeddedChannel(makePipeline(codec, options));
  channel.pipeline.addLast({
    onRead() {},
    onError(error) {
      if (!isCodecError(error)) throw error;
    },
  });
  const feed = (read: Uint8Array): number => {
    channel.writeInbound(read);
    const held = channel.pipeline.describe().reduce((sum, { heldBytes }) => sum + heldBytes, 0);
    if (held > maxHeldBytes)
      throw new Error(`The pipeline holds ${held} bytes, over the limit of ${maxHeldBytes}`);
    return held;
  };
  const first = fromByteString(
    withFlood({ ...trial, flood: flood && { ...flood, length: Math.min(flood.length, FIRST_WAVE) } }),
  );
  // Small reads through much input would take too long, and show nothing more.
  const scale = Math.ceil(first.length / 2048);
  let held = 0;
  for (const read of cutInto(
    first,
    sizes.map((size) => size * scale),
  ))
    held = feed(read);
  let wave = NO_BYTES;
  for (
    let sent = FIRST_WAVE, before = -1;
    flood && sent < flood.length && held > before;
    sent += wave.length
  ) {
    if (wave.length < LARGEST_READ)
      wave = fromByteString(flood.piece.repeat(Math.ceil(Math.min(sent, LARGEST_READ) / flood.piece.length)));
    [before, held] = [held, feed(wave)];
  }
}
