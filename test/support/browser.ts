import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';

/** A page of headless Chromium, which can reach loopback alone. */
export async function openPage(url, options) {
  const args = ['--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath: '/usr/bin/chromium', args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage(options);
  if (url) await page.goto(url);
  return page;
}
