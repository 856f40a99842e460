import { existsSync } from 'node:fs';
import { basename, dirname, extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Sides } from '../capture/pairs.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { type CodecModule, isCodecModule, sidesOfModule } from '../protocols/codec-module.js';
import { UsageError } from './arguments.js';

export interface LoadedCodec {
  readonly module: CodecModule;
  readonly sides: Sides;
}

const TYPESCRIPT_ADVICE =
  'This Node cannot run it as it is; install tsx and set NODE_OPTIONS="--import tsx", or compile it first';

/** Loads the module that `--codec` names. */
export async function loadCodec(file: string): Promise<LoadedCodec> {
  const path = resolve(file);
  if (!existsSync(path)) throw new UsageError(`Cannot load ${file}: there is no such file`);
  const loaded = await import(pathToFileURL(path).href).catch((error) => {
    const isTypeScript = /\.[cm]?tsx?$/.test(path);
    const isUnsupported = /FILE_EXTENSION|TYPESCRIPT|TYPE_STRIPPING|MODULE_NOT_FOUND/.test(error?.code);
    const advice = isTypeScript && isUnsupported ? `. ${TYPESCRIPT_ADVICE}` : '';
    throw new UsageError(`Cannot load ${file}: ${String(error?.message).split('\n')[0]}${advice}`);
  });
  const module = isCodecModule(loaded) ? loaded : loaded.default;
  if (!isCodecModule(module))
    throw new UsageError(
      `${file} must export client and server: functions that make the pipeline for what that side sends`,
    );
  const stem = basename(path, extname(path));
  const sides = sidesOfModule(/^(?:codec|index)$/.test(stem) ? basename(dirname(path)) : stem, module);
  for (const [side, protocol] of Object.entries(sides)) {
    try {
      stagesOf(protocol.pipeline?.() as PipelineOf);
    } catch (error) {
      throw new UsageError(`${side}() of ${file} failed: ${(error as Error).message}`);
    }
  }
  return { module, sides };
}
