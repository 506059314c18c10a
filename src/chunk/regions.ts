// Hot-path scratch space: views of the WebAssembly module's memory, valid until the next call into it.
import * as abi from '../wasm/abi.ts';
import { memory } from '../wasm/instance.ts';
import { workspace } from '../wasm/workspace.ts';

export const { bytes, report, times, words } = workspace;
export const layoutSlots = new Float64Array(memory, abi.LAYOUT, (abi.SAMPLE_ENDS - abi.LAYOUT) / 8);
/** The memory of `words`, as the fields of histograms. */
export const fields = new BigInt64Array(memory, abi.VALUES, abi.COLUMN_WORDS);
export const startTimes = new BigInt64Array(memory, abi.START_TIMES, abi.COLUMN_WORDS);
