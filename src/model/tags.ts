// The protobuf tags of an answer, whose messages are in wire/chunked.ts and wire/sampled.ts: eight
// times the field's number, plus its wire type. The WebAssembly module compiles this file too.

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

export const SAMPLE_TAG = 0x12;
export const FLOAT_TAG = 0x09;
export const TIMESTAMP_TAG = 0x10;
