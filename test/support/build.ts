import { execSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';

const { include } = JSON.parse(readFileSync('tsconfig.json', 'utf8'));

function lastChange(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => lastChange(`${path}/${name}`)));
}

/** Some tests run the built package, so it must not be older than the source. */
export default function build() {
  const sources = [
    ...include.filter((path) => path !== 'examples'),
    'scripts',
    'tsup.config.ts',
    'package.json',
  ];
  if (Math.max(...sources.map(lastChange)) > lastChange('dist/index.js')) execSync('npm run build');
}
