import protobuf from 'protobufjs';
import { FormatError, messageOf } from '../model/errors.ts';

// The fields of remote read that are off the hot path. A histogram's doubles are declared fixed64,
// which is the same on the wire: as numbers, a NaN could lose its payload and -0 its sign.
const { root } = protobuf.parse(`
  syntax = "proto3";
  message ReadRequest {
    repeated Query queries = 1;
    repeated int32 accepted_response_types = 2;
  }
  message Query {
    int64 start_ms = 1;
    int64 end_ms = 2;
    repeated Matcher matchers = 3;
    Hints hints = 4;
  }
  message Matcher { int32 type = 1; string name = 2; string value = 3; }
  message Hints {
    int64 step_ms = 1;
    string func = 2;
    int64 start_ms = 3;
    int64 end_ms = 4;
    repeated string grouping = 5;
    bool by = 6;
    int64 range_ms = 7;
  }
  message Histogram {
    oneof count { uint64 count_int = 1; fixed64 count_float = 2; }
    fixed64 sum = 3;
    sint32 schema = 4;
    double zero_threshold = 5;
    oneof zero_count { uint64 zero_count_int = 6; fixed64 zero_count_float = 7; }
    repeated Span negative_spans = 8;
    repeated sint64 negative_deltas = 9;
    repeated fixed64 negative_counts = 10;
    repeated Span positive_spans = 11;
    repeated sint64 positive_deltas = 12;
    repeated fixed64 positive_counts = 13;
    int32 reset_hint = 14;
    int64 timestamp = 15;
    repeated double custom_values = 16;
  }
  message Span { sint32 offset = 1; uint32 length = 2; }
`);

/** A 64-bit field as protobufjs reads it and can write it. It would write a bigint as 0. */
export interface Int64 {
  readonly low: number;
  readonly high: number;
}

/** Clamped to the integers that a number holds exactly. */
export function toNumber({ low, high }: Int64): number {
  const value = (high | 0) * 2 ** 32 + (low >>> 0);
  return Math.max(Number.MIN_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, value));
}

export function toInt64(value: number): Int64 {
  return { low: value | 0, high: Math.floor(value / 2 ** 32) | 0 };
}

interface Codec<Message> {
  encode(message: Partial<Message>): Uint8Array;
  decode(bytes: Uint8Array): Message;
}

export function codec<Message extends object>(name: string): Codec<Message> {
  const type = root.lookupType(name);
  return {
    encode: (message) => type.encode(message).finish(),
    decode(bytes) {
      try {
        // Not protobufjs's BufferReader, which accepts a truncated string.
        return type.decode(new protobuf.Reader(bytes)) as unknown as Message;
      } catch (cause) {
        throw new FormatError(`not a protobuf ${name}: ${messageOf(cause)}`, { cause });
      }
    },
  };
}
