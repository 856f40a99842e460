// Serves a Hono application, with compression, and swaps it while serving on SIGHUP.
//   npx tsx examples/hono/server.ts [key.pem cert.pem]       with a certificate, HTTPS too, on the same port
import { readFileSync } from 'node:fs';
import { FetchHandler, HttpServerCodec, pipeline } from 'framewright';
import { HttpCompressor, HttpDecompressor, type ListenOptions, listen, type Server } from 'framewright/node';
import { isMain } from '../run.js';
import { createApp } from './app.js';

export async function startSite(
  options: ListenOptions,
): Promise<{ server: Server; deploy(release: string): void }> {
  const notes: string[] = [];
  const bridge = new FetchHandler(createApp('first', notes).fetch);
  const server = await listen({ ...options, allowPlaintext: true }, () =>
    pipeline().add(new HttpServerCodec()).add(new HttpCompressor()).add(new HttpDecompressor()).add(bridge),
  );
  return {
    server,
    deploy(release) {
      bridge.fetch = createApp(release, notes).fetch;
    },
  };
}

if (isMain(import.meta.url)) {
  const [key, cert] = process.argv.slice(2).map((path) => readFileSync(path));
  const { server, deploy } = await startSite({ port: 8080, tls: key && { key, cert } });
  process.on('SIGHUP', () => deploy(new Date().toISOString()));
  console.log('Listening on', server.port);
}
