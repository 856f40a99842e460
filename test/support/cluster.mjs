// Starts two workers on one port, and prints the ids of those that answered.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { LineBasedFrameDecoder, LineEncoder, pipeline } from 'framewright';
import { connect, listen } from 'framewright/node';

const lines = () => pipeline().add(new LineEncoder()).add(new LineBasedFrameDecoder());

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork()];
  const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
  const ids = new Set();
  for (let attempt = 0; attempt < 20; attempt++) {
    for await (const line of await connect({ port }, lines())) ids.add(new TextDecoder().decode(line));
  }
  console.log([...ids].sort().join(' '));
  for (const worker of workers) worker.process.kill();
} else {
  await listen(
    {
      port: 0,
      onConnection: (channel) => channel.send(String(cluster.worker.id)).then(() => channel.close()),
    },
    lines,
  );
}
