import { constants } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { PacketDecoder } from '../capture/packet-decoder.js';
import type { Sides } from '../capture/pairs.js';
import { createDecoder } from '../core/decoder.js';
import { isCodecError } from '../pipeline/codec-error.js';
import type { CodecOptions } from '../protocols/protocol.js';
import { escapeText } from '../support/escape.js';
import { UsageError } from './arguments.js';
import { type CaptureFlags, Decoding } from './capture-decoding.js';
import { type Input, identify } from './input.js';
import { Progress } from './progress.js';
import { stopWaitingForOutput, whenOutputCloses, whenTold } from './terminal.js';

export interface CaptureFile {
  readonly input: Input;
  /** Its content, if reading has begun. */
  readonly chunks?: AsyncIterable<Uint8Array>;
}

async function timeOfFirstPacket(input: Input): Promise<number> {
  const { isCapture, chunks } = await identify(input.chunks());
  let time: number | undefined;
  let hasFailed = false;
  const onError = (): void => {
    hasFailed = true;
  };
  const decoder = createDecoder(new PacketDecoder(), (packet) => (time ??= packet.time), { onError });
  if (!isCapture && input.bytesRead > 0)
    throw new UsageError(
      `decode takes several files only if they are captures, and ${input.name} is not one`,
    );
  try {
    for await (const chunk of chunks) {
      decoder.push(chunk);
      if (time !== undefined || hasFailed) break;
    }
  } catch {
    // What is wrong with it is said in its turn.
  }
  return time ?? 0;
}

/** A shell puts cap10 before cap2, and a ring of files can start anywhere. */
export async function inOrderOfTime(inputs: readonly Input[]): Promise<CaptureFile[]> {
  const timed: { input: Input; time: number }[] = [];
  for (const input of inputs) {
    if (input.size === undefined)
      throw new UsageError(`${input.name} is a pipe, which must be the only input`);
    // tcpdump may have written nothing to its newest file yet.
    if (input.size !== 0) timed.push({ input, time: await timeOfFirstPacket(input) });
  }
  return timed.sort((one, other) => one.time - other.time);
}

function describe(problem: Error, file = ''): string {
  const isPlaced = isCodecError(problem) && problem.offset !== undefined;
  return `${file}${isPlaced ? `${problem.kind} capture at offset ${problem.offset}: ` : ''}${problem.message}`;
}

/** Decodes the conversations of a capture, and returns the exit status. */
export async function decodeCapture(
  files: readonly CaptureFile[],
  sides: Sides | undefined,
  options: CodecOptions,
  flags: CaptureFlags,
): Promise<number> {
  const { record } = flags;
  if (record !== undefined && files.some(({ input }) => input.isAt(record)))
    throw new UsageError('--record names the capture itself');
  // V8 would let the heap grow to four times what is alive, which for a large capture is most of a gigabyte.
  setFlagsFromString('--heap-growing-percent=25');
  const decoding = new Decoding(sides, options, flags);
  const { reader } = decoding;
  const isLive = files.some(({ input }) => input.size === undefined);
  const progress = new Progress(files.reduce((sum, { input }) => sum + (input.size ?? 0), 0));
  const problems: string[] = [];
  const exhaust = async (source: { step(): boolean }): Promise<void> => {
    while (source.step()) if (decoding.mustFlush) await decoding.flush(progress);
  };
  let status = 0;
  let isStopped = false;
  const stop = (): void => {
    isStopped = true;
    if (isLive) for (const { input } of files) input.stop();
  };
  // The summary and the fixtures are still due. A live capture has no other way to end.
  if (isLive || record !== undefined) {
    whenTold((signal) => {
      status = isLive ? status : 128 + constants.signals[signal];
      stopWaitingForOutput();
      stop();
    });
    whenOutputCloses((failure) => {
      status ||= failure;
      if (isLive) stop();
    });
  }
  let bytesBefore = 0;
  for (const { input, chunks } of files) {
    try {
      for await (const chunk of chunks ?? (await identify(input.chunks())).chunks) {
        reader.feed(chunk);
        await exhaust(reader);
        // A capture that is still being taken cannot be looked ahead in.
        if (isLive) await exhaust(reader.connections);
        await decoding.flush(progress);
        if (reader.failure || isStopped) break;
        progress.show(bytesBefore + input.bytesRead);
      }
    } catch (error) {
      if (!isStopped) reader.failure ??= error as Error;
    }
    const failure = reader.endFile();
    if (failure && (isLive || !isStopped))
      problems.push(describe(failure, files.length > 1 ? `${input.name}: ` : ''));
    if (isStopped) break;
    bytesBefore += input.bytesRead;
  }
  await exhaust(reader.connections);
  problems.push(...reader.end().map((problem) => describe(problem)));
  await decoding.flush(progress);
  progress.clear();
  decoding.errors += problems.length;
  if (!decoding.hasMatched) problems.push('no connection matches the selection');
  for (const line of [...problems, ...decoding.omissions(), decoding.summary()])
    console.error('%s', `framewright: ${escapeText(line)}`);
  return status || (decoding.isWell ? 0 : 1);
}
