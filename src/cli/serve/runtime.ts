import { setFlagsFromString } from 'node:v8';
// Compiled before the flags below are set, so that it is still optimised.
import '../../wasm/instance.ts';
import { letYoungGrow } from '../../runtime/heap.ts';

/** To be called before the gateway's code is loaded. */
export function tuneRuntime(): void {
  // Loading that code would grow it for good.
  letYoungGrow(false);
  // Little survives in the young generation, so waking threads to share that work costs more than it.
  setFlagsFromString('--no-parallel-scavenge');
  // One burst of queued series would have V8 put all later ones in the old generation.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Buffers count against the heap's limit, and with less room each large read sets off a full collection.
  setFlagsFromString('--heap-growing-percent=200');
  // undici's HTTP parser is one huge WebAssembly function. Optimising it takes 40 MiB at a stroke.
  setFlagsFromString('--no-wasm-dynamic-tiering');
  setFlagsFromString('--no-wasm-tier-up');
}
