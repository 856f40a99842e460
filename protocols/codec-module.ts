import type { PipelineOf } from '../pipeline/pipeline.js';
import type { NamedProtocol, Side } from './protocol.js';

/** A user's protocol, as `--codec` loads it: each function makes the pipeline that reads what that side sends. */
export interface CodecModule {
  client(): PipelineOf;
  server(): PipelineOf;
}

export function isCodecModule(value: unknown): value is CodecModule {
  const { client, server } = Object(value);
  return typeof client === 'function' && typeof server === 'function';
}

/** The side that a fixture's protocol names, as `orders-client` does. */
export function sideNamed(protocol: string): Side | undefined {
  return /(?:^|-)(client|server)$/.exec(protocol)?.[1] as Side | undefined;
}

export function sidesOfModule(name: string, codec: CodecModule): Record<Side, NamedProtocol> {
  const protocolOf = (side: Side): NamedProtocol => ({
    name: `${name}-${side}`,
    pair: { name, side },
    options: {},
    handlers: () => [],
    pipeline: () => codec[side](),
  });
  return { client: protocolOf('client'), server: protocolOf('server') };
}
