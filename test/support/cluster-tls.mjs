// Starts two TLS workers on one port, and prints how many of ten later connections resumed their session.
import cluster from 'node:cluster';
import { once } from 'node:events';
import tls from 'node:tls';
import { pipeline } from 'framewright';
import { listen } from 'framewright/node';

const { KEY: key, CERT: cert, CA: ca } = process.env;

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork()];
  const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
  let [session, resumed] = [undefined, 0];
  for (let attempt = 0; attempt <= 10; attempt++) {
    const socket = tls.connect({ port, host: '127.0.0.1', ca, session }).once('session', (next) => {
      session = next;
    });
    await once(socket, 'data');
    resumed += Number(socket.isSessionReused());
    await once(socket.end(), 'close');
  }
  console.log(resumed);
  for (const worker of workers) worker.process.kill();
} else {
  const server = await listen(
    { port: 0, tls: { key, cert }, onConnection: (channel) => channel.write(Uint8Array.of(1)) },
    pipeline,
  );
  server.setSecureContext({ key, cert });
}
