import { setFlagsFromString } from 'node:v8';

/**
 * Leaves WebAssembly that is compiled from now on unoptimised. undici's HTTP parser is one huge
 * WebAssembly function, and optimising it takes a burst of memory. On Node 20, the deep, wide, gappy
 * and 20-backends workloads of bench/speed.ts peak at 128 to 150 MiB with these flags, and at 136
 * to 159 without, against a target of 160.
 *
 * The garbage collector is left alone. Keeping its young generation small saves up to 18 MiB more,
 * but the gappy workload then takes about half as much CPU again.
 */
export function setV8Flags(): void {
  setFlagsFromString('--no-wasm-dynamic-tiering');
  setFlagsFromString('--no-wasm-tier-up');
}
