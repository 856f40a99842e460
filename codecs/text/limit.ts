import { integer, type Option } from '../../support/options.js';

/** Models send whole images in one message, and the MCP SDK allows 10 MiB. */
export const MESSAGE_LIMIT: Option<number> = integer(16 * 2 ** 20);
