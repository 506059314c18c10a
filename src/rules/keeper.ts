// The ruler's keeper. It serves the ruler's reads through guard.ts, and writes the ruler's files.
// Each line on its standard input is a `KeeperMessage`.
import type { ChildProcess } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { FOLDER, finish, startPrometheus } from '../promql/process/keep.ts';
import { Guard } from './guard.ts';
import { type KeeperMessage, writeRulerFiles } from './ruler-config.ts';

/** The ruler gets this long to send its last alerts and close its storage. */
const STOP_TIMEOUT_MS = 15_000;

const gatewayPid = process.ppid;
const guard = await Guard.listen();
let prometheus: ChildProcess | undefined;
let temporaryStorage: string | undefined;

function cleanUpAfterKilledGateway(): void {
  if (temporaryStorage && process.ppid !== gatewayPid)
    rmSync(temporaryStorage, { recursive: true, force: true, maxRetries: 3 });
}

for await (const line of createInterface({ input: process.stdin })) {
  const message: KeeperMessage = JSON.parse(line);
  if (message.kind === 'workers') guard.sendTo(message.ports, message.password);
  else {
    temporaryStorage = message.temporaryStorage;
    writeRulerFiles(FOLDER, message.files, { url: guard.url, bearerToken: guard.bearerToken });
    if (prometheus) prometheus.kill('SIGHUP');
    else prometheus = startPrometheus([guard.descriptor], cleanUpAfterKilledGateway);
  }
}

// Prometheus lets running evaluations finish, so they must not wait for workers that have gone.
guard.failAll();
if (!prometheus) finish('it was never started');
prometheus?.kill('SIGTERM');
setTimeout(() => prometheus?.kill('SIGKILL'), STOP_TIMEOUT_MS);
