import { afterEventLoop } from '../channel/pacer.js';
import type { Flushable } from '../channel/transport.js';

/** Replies wait for at most this many others, and this many milliseconds. */
const LARGEST_GROUP = 32;
const LONGEST_WAIT = 1;

let members: Flushable[] = [];
let since = 0;
let isRoundOpen = false;
let watchesExit = false;

function flushAll(): void {
  const due = members;
  members = [];
  for (const { output, turns } of due) {
    // A channel whose handler exits the process is still in its turn.
    output.flushPutOff();
    turns.settle();
  }
}

function endRound(): void {
  isRoundOpen = false;
  flushAll();
}

/**
 * When several connections reply in one round of the event loop, the replies leave together, at the latest
 * when the round ends. System calls push a pipeline's code out of the processor's caches, so a busy server is a
 * fifth faster if it does not make one after each request. Returns false if the channel must flush now.
 */
export function putOffFlush(member: Flushable): boolean {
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
