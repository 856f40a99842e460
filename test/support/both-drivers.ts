import { fromByteString } from '../../buffer/byte-string.js';
import { makePipeline } from '../../protocols/table.js';
import { cutInto, everyCut } from '../../testing/check-fixture.js';
import { traces } from './traces.js';

/** Throws unless a fixture gives the same trace through both drivers at every cut. */
export function checkBothDrivers({ name, protocol, options, input }) {
  const bytes = fromByteString(input);
  for (const [cut, sizes] of everyCut(bytes)) {
    const [channel, core] = traces(() => makePipeline(protocol, options), cutInto(bytes, sizes)).map(
      (trace) => JSON.stringify(trace),
    );
    if (channel !== core)
      throw new Error(`${name}, ${cut}: a channel gives ${channel}, and createDecoder ${core}`);
  }
}
