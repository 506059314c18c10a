// The V8 flags that keep a streaming gateway under 160 MiB. The figures are peak memory on Node 20,
// over the deep, wide, gappy and 20-backends workloads of bench/speed.ts. With no flag they are
// 136 to 159 MiB, which leaves no margin.
import { setFlagsFromString } from 'node:v8';

/** Call this before importing the gateway's code, as loading it already grows the heap. */
export function setV8Flags(): void {
  // undici's HTTP parser is one huge WebAssembly function, and optimising it takes a burst of
  // memory. Leaving it unoptimised brings the peaks to 128 to 150 MiB.
  setFlagsFromString('--no-wasm-dynamic-tiering');
  setFlagsFromString('--no-wasm-tier-up');
  // A young generation that stays small is collected often, and dead buffers are freed with it.
  // This brings the peaks to 110 to 138 MiB. Its size can be set only on Node's command line, but
  // its growth can be stopped here.
  setFlagsFromString('--semi-space-growth-factor=1');
}
