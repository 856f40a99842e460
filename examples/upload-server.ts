// Takes uploads of up to 1 MiB. One that is larger, or has no token, is refused before its body is sent.
//   npx tsx examples/upload-server.ts
//   curl -T README.md -H 'Authorization: Bearer demo' http://127.0.0.1:8080/
import { createHash } from 'node:crypto';
import {
  DispatchHandler,
  HttpObjectAggregator,
  type HttpRequestHead,
  type HttpResponse,
  HttpServerCodec,
  httpResponse,
  pipeline,
} from 'framewright';
import { type ListenOptions, listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

function checkHead(head: HttpRequestHead): HttpResponse | undefined {
  if (head.headers.get('authorization') === 'Bearer demo') return undefined;
  return httpResponse({ status: 401, headers: { 'WWW-Authenticate': 'Bearer' } });
}

export function startUploadServer(options: ListenOptions): Promise<Server> {
  return listen(options, () =>
    pipeline()
      .add(new HttpServerCodec())
      .add(new HttpObjectAggregator({ maxContentLength: 1 << 20, checkHead }))
      .add(
        new DispatchHandler(({ body }) => {
          const digest = createHash('sha256').update(body).digest('hex');
          return httpResponse({ status: 201, body: `${body.length} bytes, sha256 ${digest}\n` });
        }),
      ),
  );
}

if (isMain(import.meta.url)) console.log('Listening on', (await startUploadServer({ port: 8080 })).port);
