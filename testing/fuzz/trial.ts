import type { PipelineFactory, ProtocolName } from '../../protocols/table.js';
import type { Fixture } from '../fixture-format.js';

export type Codec = ProtocolName | PipelineFactory;

/** A stream to try. `expect` is set where it is known without asking the decoder. */
export type Trial = Pick<Fixture, 'options' | 'input' | 'expect'> & {
  /** The messages that were encoded to make it. */
  sent?: readonly unknown[] | undefined;
  maxHeldBytes?: number;
  /** What follows the input: a piece, again and again, up to a length. */
  flood?: { readonly piece: string; readonly length: number } | undefined;
};
