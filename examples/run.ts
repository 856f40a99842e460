import { pathToFileURL } from 'node:url';

/** Whether an example was started from the command line, rather than imported by its test. */
export function isMain(moduleUrl: string): boolean {
  return moduleUrl === pathToFileURL(process.argv[1]).href;
}
