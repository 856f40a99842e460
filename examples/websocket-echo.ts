// Returns each WebSocket message with its type, compressed if the client offers that.
//   npx tsx examples/websocket-echo.ts 8080
import {
  DispatchHandler,
  HttpObjectAggregator,
  HttpServerCodec,
  httpResponse,
  type PipelineOf,
  pipeline,
  WebSocketCodec,
  WebSocketFrameAggregator,
  WebSocketServerHandshake,
} from 'framewright';
import { type ListenOptions, listen, perMessageDeflate, type Server } from 'framewright/node';
import { isMain } from './run.js';

function echo(): PipelineOf {
  return pipeline()
    .add(new WebSocketCodec({ role: 'server' }))
    .add(new WebSocketFrameAggregator())
    .add((message, ctx) => {
      if (message.kind === 'websocket.text' || message.kind === 'websocket.binary') ctx.write(message);
    });
}

export function startEchoServer(options: ListenOptions): Promise<Server> {
  const deflate = perMessageDeflate();
  return listen(options, () =>
    pipeline()
      .add(new HttpServerCodec())
      .add(new WebSocketServerHandshake(echo, { deflate }))
      .add(new HttpObjectAggregator())
      .add(
        new DispatchHandler(() =>
          httpResponse({
            status: 426,
            headers: { Upgrade: 'websocket' },
            body: 'Connect with a WebSocket.\n',
          }),
        ),
      ),
  );
}

if (isMain(import.meta.url)) {
  const { port } = await startEchoServer({ port: Number(process.argv[2] ?? 8080) });
  console.log(`Listening on ws://127.0.0.1:${port}/`);
}
