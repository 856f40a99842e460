import { afterEventLoop } from '../channel/pacer.js';

/** Replies wait for at most this many others, and this many milliseconds. */
const LARGEST_GROUP = 32;
const LONGEST_WAIT = 1;

interface Member {
  readonly turns: { settle(): void };
}

let members: Member[] = [];
let since = 0;
let isRoundOpen = false;
let watchesExit = false;

function flushAll(): void {
  const due = members;
  members = [];
  for (const member of due) member.turns.settle();
}

function endRound(): void {
  isRoundOpen = false;
  flushAll();
}

/**
 * When several connections are read in one round of the event loop, their replies leave together, at the latest
 * when the round ends. System calls push a pipeline's code out of the processor's caches, so a busy server is a
 * fifth faster if it does not make one after each request. Returns false if the channel must flush now.
 */
export function putOffFlush(member: Member): boolean {
  if (!isRoundOpen) {
    isRoundOpen = true;
    afterEventLoop(endRound);
    return false;
  }
  if (!watchesExit) process.on('exit', flushAll);
  watchesExit = true;
  const now = performance.now();
  if (members.length === 0) since = now;
  if (members.length < LARGEST_GROUP && now - since < LONGEST_WAIT) return members.push(member) > 0;
  flushAll();
  return false;
}
