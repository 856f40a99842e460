// The example proxy, in a process whose memory memory.mjs can ask for.
import { startProxy } from '../examples/reverse-proxy.js';

process.on('message', () => process.send(process.memoryUsage()));
process.on('disconnect', () => process.exit());
process.send((await startProxy(0, Number(process.argv[2]))).port);
