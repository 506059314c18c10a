// Hot-path scratch space: views of the WebAssembly module's memory, valid until the next call into it.
import * as abi from '../wasm/abi.ts';
import { memory } from '../wasm/instance.ts';
import { workspace } from '../wasm/workspace.ts';

export const { bytes, report } = workspace;
export const layoutSlots = new Float64Array(memory, abi.LAYOUT, (abi.SAMPLE_ENDS - abi.LAYOUT) / 8);
export const times = new Float64Array(memory, abi.TIMES, abi.COLUMN_WORDS);
/** The values of floats, as in `Samples.words`. */
export const words = new Int32Array(memory, abi.VALUES, 2 * abi.COLUMN_WORDS);
/** The same memory as the fields of histograms. */
export const fields = new BigInt64Array(memory, abi.VALUES, abi.COLUMN_WORDS);
export const startTimes = new BigInt64Array(memory, abi.START_TIMES, abi.COLUMN_WORDS);
