import { escapeText } from '../support/escape.js';
import { malformed, toError } from './codec-error.js';
import { type Handler, refusePromise } from './handler.js';

type Convert = (message: unknown) => unknown;

const LONGEST_REASON = 200;

/** The handler of `pipeline().map`. */
export function mapper(read: Convert, write: Convert | undefined): Handler {
  if (typeof read !== 'function' || (write !== undefined && typeof write !== 'function'))
    throw new TypeError('map takes one or two functions');
  const handler: Handler = {
    name: 'map',
    onRead(message, ctx) {
      let result: unknown;
      try {
        result = read(message);
      } catch (cause) {
        const text = `map failed: ${escapeText(toError(cause).message.slice(0, LONGEST_REASON))}`;
        return ctx.emitError(malformed('decoder.map-failed', text, { recoverable: true, cause }));
      }
      if (result !== undefined) ctx.emit(refusePromise(result, 'map'));
    },
    sharable: true,
  };
  if (write) {
    handler.takes = () => true;
    handler.onWrite = (message, ctx) => {
      const result = write(message);
      if (result !== undefined) ctx.write(refusePromise(result, 'map'));
    };
  }
  return handler;
}
