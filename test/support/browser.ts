import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { requireTool } from './require-tool.ts';

export async function startBrowser(t) {
  const command = process.env.CHROMIUM_BIN ?? 'chromium';
  requireTool(command, 'chromium');
  const executablePath = execFileSync('which', [command], { encoding: 'utf8' }).trim();
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
  ];
  const browser = await chromium.launch({ executablePath, args });
  t.after(() => browser.close());
  return browser;
}
