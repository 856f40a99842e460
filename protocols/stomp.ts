import { AGGREGATOR_OPTIONS } from '../aggregators/message-aggregator.js';
import { StompSubframeAggregator } from '../aggregators/stomp-subframe-aggregator.js';
import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { readLatin1 } from '../buffer/text.js';
import { DECODER_OPTIONS, StompSubframeDecoder } from '../codecs/stomp/decoder.js';
import { COMMANDS, type StompCommand } from '../codecs/stomp/grammar.js';
import { type StompFrame, type StompHead, stompFrame } from '../codecs/stomp/messages.js';
import { STOMP_RULES } from '../codecs/stomp/rules.js';
import { kindOf } from '../pipeline/handler.js';
import { type Protocol, stage, stages } from './protocol.js';

export type StompRecord = {
  type: 'frame';
  command: string;
  headers: [name: string, value: string][];
  body: ByteString;
};

export const STOMP: Protocol = {
  ...stages(stage(StompSubframeDecoder, DECODER_OPTIONS), stage(StompSubframeAggregator, AGGREGATOR_OPTIONS)),
  rules: STOMP_RULES,
  records: {
    types: ['frame'],
    toRecord(message): StompRecord | undefined {
      if (kindOf(message) !== 'stomp.frame') return undefined;
      const { command, headers, body } = message as StompFrame;
      return { type: 'frame', command, headers: headers.toJSON(), body: readLatin1(body) };
    },
    fromRecord: ({ command, headers, body }: StompRecord) =>
      stompFrame({
        command: command as StompCommand,
        headers,
        body: fromByteString(body),
        contentLength: headers.some(([name]) => name === 'content-length'),
      }),
  },
  sign: {
    pattern: new RegExp(`^[\\r\\n]*(?:${COMMANDS.join('|')})\\r?\\n(?:[^\\n:]+:|\\r?\\n\\0)`),
    anywhere: new RegExp(`(?<=\\0[\\r\\n]{0,2})(?:${COMMANDS.join('|')})\\r?\\n[\\w-]+:`),
    description: 'STOMP',
  },
  partialOf: (head: StompHead, body) => ({ ...head, kind: 'stomp.frame', body }),
  sideOf: (start) => (/^\s*(?:CONNECTED|MESSAGE|RECEIPT|ERROR)/.test(start) ? 'server' : 'client'),
  subprotocol: /^(?:v1\d\.)?stomp$/i,
};
