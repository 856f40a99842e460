import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';

/** Runs a program to its end. One that is not installed is an error. */
export function run(program, words, { input = '', env } = {}) {
  return new Promise((resolve, reject) => {
    const child = execFile(
      program,
      words,
      { env: { ...process.env, ...env }, maxBuffer: 2 ** 28, timeout: 50_000 },
      (error, stdout, stderr) => {
        if (error && typeof error.code !== 'number') reject(error);
        else resolve({ stdout, stderr, code: error?.code ?? 0 });
      },
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

export const PLAIN = { FORCE_COLOR: undefined, NO_COLOR: undefined };
export const framewright = (words, input, env) =>
  run(process.execPath, ['dist/cli.js', ...words], { input, env: { ...PLAIN, ...env } });

/** Starts a program, with all that it prints in `output`. `stop` ends it by its process id. */
export function start(program, words, env) {
  const child = Object.assign(spawn(program, words, { env: { ...process.env, ...env } }), { output: '' });
  const closed = once(child, 'close');
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (data) => Object.assign(child, { output: child.output + data }));
  return Object.assign(child, {
    closed,
    stop: (signal) => Promise.all([child.kill(signal), closed]),
    async printed(pattern, timeout = 20_000) {
      const exited = closed.then(
        () => pattern.exec(child.output) ?? Promise.reject(new Error(`${program} ended:\n${child.output}`)),
      );
      return Promise.race([vi.waitUntil(() => pattern.exec(child.output), { timeout }), exited]);
    },
  });
}

export async function startTap(protocol, targetPort, ...flags) {
  const tap = start(
    process.execPath,
    ['dist/cli.js', 'tap', protocol, '--listen', '0', '--to', `127.0.0.1:${targetPort}`, ...flags],
    PLAIN,
  );
  onTestFinished(() => tap.stop());
  return Object.assign(tap, { port: Number((await tap.printed(/listening on 127\.0\.0\.1:(\d+)/))[1]) });
}
