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

/** Drops the fields that are about one connection only, and says that the message came this way (RFC 9110, 7.6). */
function passedOn({ headers, version }: HttpRequestStream | HttpResponseStream): HttpHeaders {
  const named = headers.getAll('connection').flatMap((value) => value.split(',').map((name) => name.trim()));
  return headers
    .without('connection', 'keep-alive', 'proxy-connection', 'te', 'upgrade', ...named)
    .append('Via', `${version} framewright`);
}

async function forward(
  request: HttpRequestStream,
  port: number,
  signal: AbortSignal,
): Promise<HttpResponseStream> {
  const upstream = new CallHandler<HttpRequestStream, HttpResponseStream>();
  const client = pipeline().add(new HttpClientCodec()).add(new HttpStreamHandler()).add(upstream);
  // A failure rejects the call or ends the body, so there is nothing more to report.
  const channel = await connect({ port, signal, onError: () => {} }, client);
  let headers = passedOn(request).append('Connection', 'close');
  if (!headers.has('host')) headers = headers.append('Host', `127.0.0.1:${port}`);
  // An HTTP/1.0 request would get a body that only the close ends, and a cut one would look whole.
  const response = await upstream.call({ ...request, version: '1.1', headers });
  // This also runs when the body is cancelled, because the client has gone.
  void response.trailers.then(() => channel.close());
  return { ...response, headers: passedOn(response) };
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
