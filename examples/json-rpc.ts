// A JSON-RPC client for a child process: over JSON lines, as MCP servers speak, or Content-Length, as language servers do.
//   npx tsx examples/json-rpc.ts METHOD PARAMS PROGRAM [ARGUMENTS]
import { spawn } from 'node:child_process';
import {
  CallHandler,
  ContentLengthFrameDecoder,
  ContentLengthFrameEncoder,
  JsonCodec,
  LineBasedFrameDecoder,
  LineEncoder,
  pipeline,
} from 'framewright';
import { attach } from 'framewright/node';
import { isMain } from './run.js';

interface Message {
  jsonrpc: '2.0';
  id?: number;
  method?: string;
  params?: unknown;
  result?: unknown;
  error?: { message: string };
}

const FRAMINGS = {
  lines: () => pipeline().add(new LineEncoder()).add(new LineBasedFrameDecoder()),
  headers: () => pipeline().add(new ContentLengthFrameEncoder()).add(new ContentLengthFrameDecoder()),
};

export function startRpc(
  framing: keyof typeof FRAMINGS,
  [program, ...words]: string[],
  onError?: (error: Error) => void,
) {
  const child = spawn(program, words, { stdio: ['pipe', 'pipe', 'inherit'] });
  const calls = new CallHandler<Message, Message>({
    requestId: ({ id, method }) => (method ? id : undefined),
    // The server's own requests have ids too.
    replyId: (message) => (message?.method ? undefined : message?.id),
  });
  const built = FRAMINGS[framing]().add(new JsonCodec<Message, Message>()).add(calls);
  const channel = attach({ readable: child.stdout, writable: child.stdin }, built, { onError });
  let lastId = 0;
  async function request(method: string, params?: unknown): Promise<unknown> {
    const { result, error } = await calls.call({ jsonrpc: '2.0', id: ++lastId, method, params });
    if (error) throw new Error(error.message);
    return result;
  }
  // Iterating the channel gives the server's notifications.
  return { request, channel };
}

if (isMain(import.meta.url)) {
  const [method, params, ...command] = process.argv.slice(2);
  const { request, channel } = startRpc('lines', command);
  console.log(await request(method, JSON.parse(params)));
  await channel.close();
}
