// The size of a browser bundle, and the time that importing takes beside ws.
import { execFileSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { compare } from './rounds.mjs';

const STOMP = 'pipeline, StompCodec, StompSubframeAggregator, stompFrame';
for (const names of [
  'createDecoder, LineBasedFrameDecoder',
  'decodeStream, SseDecoder',
  `${STOMP}, createDecoder, createEncoder`,
  'createDecoder, RedisValueDecoder',
  'createDecoder, pipeline, HttpRequestDecoder, HttpObjectAggregator',
  `${STOMP}, attachStreams`,
  `${STOMP}, attachWebSocket, StompHeartBeatHandler, CallHandler`,
]) {
  const stdin = { contents: `export { ${names} } from 'framewright';`, resolveDir: '.' };
  const [{ contents }] = buildSync({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
    tsconfigRaw: {},
    logLevel: 'error',
  }).outputFiles;
  console.log(
    `${(gzipSync(contents, { level: 9 }).length / 1000).toFixed(1)} kB minified and gzipped: ${names}`,
  );
}

const MODULES = { framewright: ['framewright', 'framewright/node'], ws: ['ws'] };
const [{ ratio, speed }] = await compare(Object.keys(MODULES), 31, (name) => {
  const imports = MODULES[name].map((module) => `await import('${module}');`).join('');
  const code = `const start = performance.now(); ${imports} console.log(performance.now() - start);`;
  // As most people install it.
  const env = { ...process.env, WS_NO_BUFFER_UTIL: '1', WS_NO_UTF_8_VALIDATE: '1' };
  return { speed: 1 / Number(execFileSync(process.execPath, ['--input-type=module', '-e', code], { env })) };
});
console.log(
  `Importing framewright and framewright/node takes ${(1 / speed).toFixed(0)} ms, ${(1 / ratio).toFixed(2)} times as long as ws`,
);
