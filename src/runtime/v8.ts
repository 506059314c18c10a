// Every V8 flag that the gateway sets. The figures are from the `deep` and `holes` workloads of
// bench/speed.ts, where a stream is to stay within 160 MiB.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const COLLECT_EVERY_BYTES = 4 * 1024 * 1024;

// A process has one heap, so this state is the module's.
let collect: ((options: { type: 'minor' }) => void) | undefined;
let receivedBytes = 0;

function setFlags(...flags: string[]): void {
  for (const flag of flags) setFlagsFromString(flag);
}

/** Sets V8's flags for serving. `loadWasm` must compile our WebAssembly module. */
export async function tuneV8(loadWasm: () => Promise<unknown>): Promise<void> {
  // Our module is compiled before the flags are set, so that it is still optimised.
  await loadWasm();
  // undici's HTTP parser is one huge WebAssembly function, and optimising it adds 10 MiB to the peak.
  setFlags('--no-wasm-dynamic-tiering', '--no-wasm-tier-up');
  // V8's own choice varies. With less, a stream's buffers set off one full collection after another,
  // which doubles its CPU on Node 24. With more, series merged from two replicas leave 25 MiB more of garbage.
  setFlags('--heap-growing-percent=100', '--expose-gc');
  collect = runInNewContext('gc');
}

/**
 * Collects the young generation now and then. A stream leaves three times its size in buffers, but
 * few objects, so V8 would let the buffers pile up: 20 MiB more on Node 20, and 50 on Node 24.
 */
export function noteReceived(bytes: number): void {
  receivedBytes += bytes;
  if (receivedBytes < COLLECT_EVERY_BYTES) return;
  receivedBytes = 0;
  collect?.({ type: 'minor' });
}
