import { RedisArrayAggregator } from '../aggregators/redis-array-aggregator.js';
import { RedisBulkStringAggregator } from '../aggregators/redis-bulk-string-aggregator.js';
import { redisBulk } from '../codecs/redis/constructors.js';
import { RedisDecoder } from '../codecs/redis/decoder.js';
import { LIMITS } from '../codecs/redis/grammar.js';
import { REDIS_RULES } from '../codecs/redis/rules.js';
import { type Protocol, stage, stages } from './protocol.js';
import { REDIS_RECORDS } from './redis-records.js';

function resp(mode: 'reply' | 'command'): Protocol {
  return {
    ...stages(
      [(limits: object) => new RedisDecoder({ ...limits, mode }), LIMITS],
      stage(RedisBulkStringAggregator, { maxContentLength: LIMITS.maxContentLength }),
      stage(RedisArrayAggregator, {}),
    ),
    rules: REDIS_RULES,
    records: REDIS_RECORDS,
    partialOf: (_head, body) => redisBulk(body),
    pair: { name: 'redis', side: mode === 'reply' ? 'server' : 'client' },
  };
}

export const RESP: Protocol = {
  ...resp('reply'),
  sign: {
    pattern: /^(?:[+-][A-Z][^\n]*|[:$*%~>|=!(,]-?\d+|_|#[tf])\r?\n/,
    description: 'Redis replies (RESP)',
  },
};

export const RESP_COMMAND: Protocol = {
  ...resp('command'),
  sign: { pattern: /^\*\d+\r?\n\$\d+\r?\n[A-Za-z][\w.]*\r?\n/, description: 'Redis commands (RESP)' },
};
