// The protobuf tags of a streamed answer, whose messages are in wire/chunked.ts: eight times the
// field's number, plus two if it is length-delimited. The WebAssembly module compiles this file too.

export const SERIES_TAG = 0x0a;
export const QUERY_INDEX_TAG = 0x10;

export const LABEL_TAG = 0x0a;
export const NAME_TAG = 0x0a;
export const VALUE_TAG = 0x12;

export const CHUNK_TAG = 0x12;
export const MIN_TIME_TAG = 0x08;
export const MAX_TIME_TAG = 0x10;
export const TYPE_TAG = 0x18;
export const DATA_TAG = 0x22;
