// Streams requests to another server and its responses back, in constant memory.
//   npx tsx examples/reverse-proxy.ts 8081 8080
import {
  CallHandler,
  DispatchHandler,
  HttpClientCodec,
  type HttpHeaders,
  type HttpRequestStream,
  type HttpResponseStream,
  HttpServerCodec,
  HttpStreamHandler,
  httpResponse,
  pipeline,
} from 'framewright';
import { connect, listen, type Server } from 'framewright/node';
import { isMain } from './run.js';

/** Drops the fields that are about one connection only (RFC 9110, 7.6.1). */
function endToEnd(headers: HttpHeaders): HttpHeaders {
  const named = headers.getAll('connection').flatMap((value) => value.split(',').map((name) => name.trim()));
  return headers.without('connection', 'keep-alive', 'proxy-connection', 'te', 'upgrade', ...named);
}

async function forward(
  request: HttpRequestStream,
  port: number,
  signal: AbortSignal,
): Promise<HttpResponseStream> {
  const upstream = new CallHandler<HttpRequestStream, HttpResponseStream>();
  const client = pipeline()
    .add(new HttpClientCodec({ requireHost: false }))
    .add(new HttpStreamHandler())
    .add(upstream);
  // A failure rejects the call or ends the body, so there is nothing more to report.
  const channel = await connect({ port, signal, onError: () => {} }, client);
  const headers = endToEnd(request.headers).append('Connection', 'close');
  const response = await upstream.call({ ...request, headers });
  // This also runs when the body is cancelled, because the client has gone.
  void response.trailers.then(() => channel.close());
  return { ...response, headers: endToEnd(response.headers) };
}

export function startProxy(port: number, upstreamPort: number): Promise<Server> {
  return listen({ port }, () =>
    pipeline()
      .add(new HttpServerCodec())
      .add(new HttpStreamHandler())
      .add(
        new DispatchHandler((request, { signal }) => forward(request, upstreamPort, signal), {
          failureReply: () => httpResponse({ status: 502 }),
          abortOnHalfClose: false,
        }),
      ),
  );
}

if (isMain(import.meta.url)) {
  const [port = 8081, upstreamPort = 8080] = process.argv.slice(2).map(Number);
  console.log('Listening on', (await startProxy(port, upstreamPort)).port);
}
