// Reads a JSON array of 1 GB element by element, and prints the most memory that was alive meanwhile.
import { decodeStream, JsonCodec, JsonObjectDecoder, pipeline } from 'framewright';

const SIZE = 1e9;
const element = `${JSON.stringify({ id: 1234567, name: 'é'.repeat(40), tags: ['a', 'b]'], note: 'x'.repeat(100) })},`;
const block = Buffer.from(element.repeat(300));

function* reads() {
  yield Buffer.from('[');
  for (let sent = 0; sent < SIZE; sent += block.length) yield Buffer.from(block);
  yield Buffer.from('null]');
}

const elements = pipeline()
  .add(new JsonObjectDecoder({ streamArrayElements: true }))
  .add(new JsonCodec());
const alive = [];
const start = performance.now();
let count = 0;
for await (const _ of decodeStream(reads(), elements)) {
  if (count++ % 500_000 !== 0) continue;
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  alive.push((heapUsed + arrayBuffers) / 1e6);
}
const seconds = (performance.now() - start) / 1000;
console.log(
  `${count} elements in ${seconds.toFixed(1)} s; ${alive[0].toFixed(1)} MB alive at first, and at most ${Math.max(...alive).toFixed(1)} MB`,
);
