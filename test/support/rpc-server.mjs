// Answers `wait` after that many milliseconds: over JSON lines, or with the word `headers` through vscode-jsonrpc.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import rpc from 'vscode-jsonrpc/node';

const methods = { wait: ({ delay, text }) => sleep(delay, text), quit: () => process.exit() };

if (process.argv[2] === 'headers') {
  const connection = rpc.createMessageConnection(process.stdin, process.stdout);
  for (const [name, method] of Object.entries(methods)) connection.onRequest(name, method);
  connection.listen();
  connection.sendNotification('ready');
} else {
  const send = (message) => console.log(JSON.stringify({ jsonrpc: '2.0', ...message }));
  console.log('Listening');
  send({ method: 'ready' });
  createInterface(process.stdin).on('line', async (line) => {
    const { id, method, params } = JSON.parse(line);
    send(
      methods[method]
        ? { id, result: await methods[method](params) }
        : { id, error: { message: `Unhandled method ${method}` } },
    );
  });
}
