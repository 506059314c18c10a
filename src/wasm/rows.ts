// The WebAssembly module describes each series or chunk in a row of doubles; these are the cells.
// Both compilers read this file, so it holds only constants.

export const ROW_CELLS = 9;

// A series. Offsets are from the start of the frames read, or of the edited labels.
export const SERIES_FLAGS = 0;
export const SERIES_LABELS_START = 1;
export const SERIES_LABELS_END = 2;
export const SERIES_START = 3;
export const SERIES_CHUNKS_START = 4;
export const SERIES_END = 5;
export const SERIES_CHUNK_COUNT = 6;
export const SERIES_MIN_MS = 7;
export const SERIES_MAX_MS = 8;

// SERIES_FLAGS.
/** The labels are not in the canonical form of model/labels.ts, and were not edited. */
export const LABELS_IRREGULAR = 1;
/** The series has its own value for an edit's name, or lacks a label that the backend serves. */
export const LABELS_SURPRISING = 2;
/** The edited labels sort after those of the previous row. */
export const LABELS_RISING = 4;

// A summary of a series' samples, as `Scan` in chunk/scan.ts describes it. The count is 0 unless all
// its chunks can be sent unchanged.
export const SCAN_COUNT = 0;
export const SCAN_FIRST_MS = 1;
export const SCAN_LAST_MS = 2;
export const SCAN_MIN_GAP_MS = 3;
export const SCAN_MAX_GAP_MS = 4;
export const SCAN_STALE = 5;
export const SCAN_CONSTANT = 6;

// A chunk. Offsets are from the start of the encoded chunks that it is one of.
export const CHUNK_ENCODING = 0;
export const CHUNK_MIN_MS = 1;
export const CHUNK_MAX_MS = 2;
export const CHUNK_DATA_START = 3;
export const CHUNK_DATA_END = 4;
