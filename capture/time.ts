const LATEST_TIME = 253_402_300_799e6;
/** `toISOString` costs as much as decoding a message, and many share a second. */
let latest = { second: -1, text: '' };

/** ISO 8601, to the microsecond. */
export function formatTime(microseconds: number): string {
  const time = Math.min(Math.max(0, microseconds), LATEST_TIME);
  const second = Math.floor(time / 1e6);
  if (second !== latest.second) latest = { second, text: new Date(1000 * second).toISOString().slice(0, -4) };
  return `${latest.text}${String(time % 1e6).padStart(6, '0')}Z`;
}
