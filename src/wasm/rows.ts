// How the kernel describes series and chunks: as rows of doubles. It reads this file too, which so
// holds only constants.

export const ROW_CELLS = 9;

// A series. Places count from the start of its block, or of the edited labels.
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
/** The labels are not in our own form, and were not edited. */
export const LABELS_IRREGULAR = 1;
/** The series has its own value for an edit's name, or lacks a label that the backend serves. */
export const LABELS_SURPRISING = 2;
/** The edited labels are greater than those of the row before. */
export const LABELS_RISING = 4;

// The scan of a series' samples. The count is 0 unless all its chunks may go out as they are.
export const SCAN_COUNT = 0;
export const SCAN_FIRST_MS = 1;
export const SCAN_LAST_MS = 2;
/** Between successive samples; Infinity for fewer than two. */
export const SCAN_MIN_GAP_MS = 3;
export const SCAN_MAX_GAP_MS = 4;
/** 1 if any sample, float or histogram, is a stale marker. */
export const SCAN_STALE = 5;
/** The float that all the samples have, or NaN. */
export const SCAN_CONSTANT = 6;

// A chunk. Places count from the start of its pack.
export const CHUNK_ENCODING = 0;
export const CHUNK_MIN_MS = 1;
export const CHUNK_MAX_MS = 2;
export const CHUNK_DATA_START = 3;
export const CHUNK_DATA_END = 4;
