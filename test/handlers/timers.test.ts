import {
  IdleStateHandler,
  StompCodec,
  StompHeartBeatHandler,
  StompSubframeAggregator,
  stompFrame,
} from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, harness } from '../support/helpers.js';

describe('IdleStateHandler', () => {
  test('reports each kind of quiet, and whether it is new', () => {
    const seen = harness(new IdleStateHandler({ readTimeout: 100, writeTimeout: 105, bothTimeout: 130 }));
    const eventsIn = (delay) => {
      seen.channel.advanceTime(delay);
      return seen.events.splice(0).map(({ state, first }) => `${state}${first ? '' : ' again'}`);
    };
    expect(eventsIn(90)).toEqual([]);
    seen.write(bytes('a'));
    expect([eventsIn(10), eventsIn(105), eventsIn(15)]).toEqual([
      ['read'],
      ['write', 'read again'],
      ['both'],
    ]);
    seen.feed('a');
    expect(eventsIn(100)).toEqual(['write again', 'read']);
  });

  test('sees bytes that make no message, and does not blame a peer that is paused', () => {
    const seen = harness(new StompCodec(), new IdleStateHandler({ readTimeout: 100 }));
    seen.channel.advanceTime(90);
    seen.feed('SE');
    seen.channel.advanceTime(90);
    seen.ctx.pause();
    seen.channel.advanceTime(1000);
    expect(seen.events).toEqual([]);
  });
});

describe('StompHeartBeatHandler', () => {
  const session = () =>
    harness(
      new StompCodec(),
      new StompSubframeAggregator(),
      new StompHeartBeatHandler({ sendInterval: 1000, receiveInterval: 500 }),
    );

  test('a client offers, sends at the slower rate when quiet, and fails on silence', () => {
    const seen = session();
    seen.write(stompFrame({ command: 'CONNECT' }));
    expect(seen.output()).toBe('CONNECT\nheart-beat:1000,500\n\n\0');
    seen.feed('CONNECTED\nversion:1.2\nheart-beat:3000,2000\n\n\0');
    seen.channel.advanceTime(1000);
    seen.write(stompFrame({ command: 'BEGIN' }));
    seen.channel.advanceTime(4000);
    expect(seen.output()).toBe('BEGIN\n\n\0\n\n');
    seen.feed('\n');
    seen.channel.advanceTime(5999);
    expect(seen.channel.isOpen).toBe(true);
    seen.channel.advanceTime(1);
    expect([seen.codes(), seen.channel.isOpen]).toEqual([['channel.heart-beat-timeout'], false]);
  });

  test.each([
    ['', ''],
    ['heart-beat:0,1\n', '\n'.repeat(10)],
  ])('a broker that is offered %j', (header, beats) => {
    const seen = session();
    seen.feed(`STOMP\n${header}\n\0`);
    seen.write(stompFrame({ command: 'CONNECTED', headers: { version: '1.2' } }));
    seen.output();
    seen.channel.advanceTime(9500);
    expect([seen.output(), seen.channel.isOpen]).toEqual([beats, true]);
  });

  test('a bad offer is malformed', () => {
    const seen = session();
    seen.feed('CONNECT\nheart-beat:soon\n\n\0');
    expect(seen.codes()).toEqual(['stomp.bad-heart-beat']);
  });
});
