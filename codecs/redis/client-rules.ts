import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { RedisMatcher } from './matcher.js';
import { REDIS_RULES } from './rules.js';

/** The rules of a side that reads replies. */
export const REDIS_CLIENT_RULES: ProtocolRules = {
  ...REDIS_RULES,
  matchReplies: (passOn) => new RedisMatcher(passOn),
};
