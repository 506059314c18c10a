// The WebAssembly module's memory layout and codes. Both compilers read this file, so it has only
// constants that are valid TypeScript and AssemblyScript alike.

export const MAX_SAMPLES = 65535;
/** A histogram chunk with start times has 14 bits for its count. */
export const MAX_HISTOGRAM_ST_SAMPLES = 16383;
/** Prometheus aims at 1 KiB a chunk; the longest possible float chunk is under 2 MiB. */
export const MAX_CHUNK_BYTES = 16 << 20;
/** Bounds a histogram's buckets, its spans of either sign and its custom bounds. */
export const MAX_BUCKETS = 65536;
export const CHECKSUM_BYTES = 4;
export const MIN_SCHEMA = -9;
export const MAX_SCHEMA = 52;
/** The 64-bit words that TIMES, VALUES and START_TIMES each hold. */
export const COLUMN_WORDS = 1 << 17;
export const MAX_ROWS = 256;
/** `readSeries` ends a batch of rows once their edited labels take this many bytes. */
export const ROWS_LABEL_BYTES = 64 * 1024;

// Addresses of the memory's regions. It is sized once, so views of it stay valid, and a page takes
// no RAM until it is touched.
export const SUMMARY = 1024;
export const CRC_TABLES = SUMMARY + 128;
/** Where a long text is folded before its CRC is taken, a piece at a time. */
export const CRC_FOLDED = CRC_TABLES + 16 * 1024;
export const CRC_PIECE_BYTES = 8 * 1024;
/** Doubles: a row for each series or chunk. The cells are listed below. */
export const ROWS = CRC_FOLDED + CRC_PIECE_BYTES + 1024;
/** Sample timestamps, as doubles. */
export const TIMES = ROWS + 128 * MAX_ROWS;
/** The bits of floats, or the fields of histograms, one after another. */
export const VALUES = TIMES + 8 * COLUMN_WORDS;
/** For each field of a histogram, its last value, and its last delta or XOR window. */
export const FIELD_STATES = VALUES + 8 * COLUMN_WORDS;
export const LAYOUT = FIELD_STATES + 16 * COLUMN_WORDS;
/** For each sample written, the bit at which it ends. */
export const SAMPLE_ENDS = LAYOUT + 8 * 6 * MAX_BUCKETS;
/** For each hash of four bytes, 16 bits that say where the compressor last saw them. */
export const SNAPPY_TABLE = SAMPLE_ENDS + 4 * (MAX_SAMPLES + 1);
export const SNAPPY_TABLE_BITS = 14;
/** Bytes going in or coming out. */
export const BYTES = SNAPPY_TABLE + (2 << SNAPPY_TABLE_BITS);
/** The codecs check their bounds once a sample, and no sample is as long as this. */
const OVERRUN_BYTES = 4 << 20;
/** The chunk being read is copied, reversed, to end here; assembly/chunk/bits.ts says why. */
export const MIRROR_END = BYTES + 2 * MAX_CHUNK_BYTES + OVERRUN_BYTES;
/** Each sample's start time as a 64-bit integer, or 0 if it has none. */
export const START_TIMES = MIRROR_END;
export const MEMORY_END = START_TIMES + 8 * COLUMN_WORDS;

// The results of the last call, as indexes of doubles in SUMMARY.
export const SUMMARY_COUNT = 0;
export const SUMMARY_FIRST_MS = 1;
export const SUMMARY_LAST_MS = 2;
export const SUMMARY_MIN_GAP_MS = 3;
export const SUMMARY_MAX_GAP_MS = 4;
export const SUMMARY_STALE = 5;
export const SUMMARY_RESET_HEADER = 6;
export const SUMMARY_FAULT = 7;
/** The size, tag or encoding that was at fault. */
export const SUMMARY_DETAIL = 8;
/** Where the last frame read starts, and the fewest bytes it still needs if it is incomplete. */
export const SUMMARY_FRAME_START = 9;
export const SUMMARY_MISSING_BYTES = 10;
/** The value of an XOR chunk whose value never changes, and else NaN. */
export const SUMMARY_CONSTANT = 11;
/** 1 if any sample has a start time. Classic XOR chunks leave this cell as it was. */
export const SUMMARY_HAS_START_TIMES = 12;

// What `hashTarget` puts in SUMMARY. Each hash has 52 bits.
/** Of the metric name, `job` and `instance` together. */
export const TARGET_HASH = 0;
export const TARGET_NAME_HASH = 1;
export const TARGET_HAS_INSTANCE = 2;

// A label edit's flags, and the size of its header; see assembly/wire/labels.ts.
export const EDIT_SERVED = 1;
export const EDIT_DROPS_EXTERNAL = 2;
export const EDIT_DROPS_OWN = 4;
export const EDIT_HEADER_BYTES = 12;

// LAYOUT, as indexes of doubles. The lists are the positive spans, then the negative ones, each as
// offset and length, then the custom bounds.
export const LAYOUT_SCHEMA = 0;
export const LAYOUT_ZERO_THRESHOLD = 1;
export const LAYOUT_POSITIVE_SPANS = 2;
export const LAYOUT_NEGATIVE_SPANS = 3;
export const LAYOUT_BOUNDS = 4;
export const LAYOUT_LISTS = 5;

// What a histogram chunk's header says of its first sample. 1, "no reset", is never relied on.
export const HEADER_UNKNOWN = 0;
export const HEADER_RESET = 2;
export const HEADER_GAUGE = 3;

// Why a chunk is corrupt; 0 for a valid one.
export const FAULT_TRUNCATED = 1;
export const FAULT_LEFTOVER = 2;
export const FAULT_WINDOW = 3;
export const FAULT_BACKWARDS = 4;
export const FAULT_TIME_RANGE = 5;
export const FAULT_VARINT = 6;
export const FAULT_SCHEMA = 7;
export const FAULT_LAYOUT = 8;

// Why a frame is refused. FAULT_VARINT applies to frames too.
export const FAULT_FRAME_LENGTH = 9;
export const FAULT_FRAME_LIMIT = 10;
export const FAULT_CHECKSUM = 11;
export const FAULT_EMPTY_FRAME = 12;
export const FAULT_FIELD = 13;
export const FAULT_TAG = 14;
export const FAULT_QUERY_INDEX = 15;
export const FAULT_ENCODING = 16;

// ROWS describes each series or chunk in a row of doubles; these are the cells.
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
