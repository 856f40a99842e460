// Decodes the bundled samples with the built command. The packet capture is of a small shop on loopback: an
// order over HTTP, a counter in Redis, and a notice over STOMP in a WebSocket.
import { execFileSync } from 'node:child_process';

const CALLS = [
  'examples/captures/shop.pcap',
  'http-request examples/captures/http.bin',
  'resp examples/captures/redis.bin',
  'stomp examples/captures/stomp.bin',
  'length-field examples/captures/orders.bin --length-field-length 2 --initial-bytes-to-strip 2',
];

for (const call of CALLS) {
  console.log(`\n$ framewright decode ${call}`);
  execFileSync(process.execPath, ['dist/cli.js', 'decode', ...call.split(' ')], { stdio: 'inherit' });
}
