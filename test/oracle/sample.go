package main

import (
	"math"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// word is 64 raw bits, in JSON as hex: a JSON number would lose large integers and every NaN.
type word uint64

func (w word) MarshalText() ([]byte, error) {
	return strconv.AppendUint(nil, uint64(w), 16), nil
}

func (w *word) UnmarshalText(text []byte) error {
	bits, err := strconv.ParseUint(string(text), 16, 64)
	*w = word(bits)
	return err
}

func floatWord(f float64) word { return word(math.Float64bits(f)) }
func intWord(i int64) word     { return word(i) }
func (w word) float() float64  { return math.Float64frombits(uint64(w)) }
func (w word) int() int64      { return int64(w) }

type series struct {
	Labels  map[string]string `json:"labels"`
	Samples []sample          `json:"samples"`
}

// sample has either a value or a histogram.
type sample struct {
	Time      int64          `json:"t,string"`
	StartTime int64          `json:"st,string,omitempty"`
	Value     *word          `json:"v,omitempty"`
	Histogram *jsonHistogram `json:"h,omitempty"`
}

type span struct {
	Offset int32  `json:"offset"`
	Length uint32 `json:"length"`
}

// jsonHistogram holds the bits of doubles if Float, or else integer counts and bucket deltas.
type jsonHistogram struct {
	Float         bool                       `json:"float"`
	Hint          histogram.CounterResetHint `json:"hint"`
	Schema        int32                      `json:"schema"`
	ZeroThreshold word                       `json:"zeroThreshold"`
	PositiveSpans []span                     `json:"positiveSpans"`
	NegativeSpans []span                     `json:"negativeSpans"`
	CustomValues  []word                     `json:"customValues"`
	Count         word                       `json:"count"`
	ZeroCount     word                       `json:"zeroCount"`
	Sum           word                       `json:"sum"`
	Positive      []word                     `json:"positive"`
	Negative      []word                     `json:"negative"`
}

// convert never returns nil, which JSON would show as null.
func convert[From, To any](items []From, f func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = f(item)
	}
	return converted
}

func jsonSpan(s histogram.Span) span  { return span(s) }
func modelSpan(s span) histogram.Span { return histogram.Span(s) }

// parts gives a sample in the three forms that Prometheus's appenders take.
func (s sample) parts() (float64, *histogram.Histogram, *histogram.FloatHistogram) {
	h := s.Histogram
	if h == nil {
		return s.Value.float(), nil, nil
	}
	// Prometheus refuses an exponential histogram whose bounds are empty but not nil.
	var bounds []float64
	if len(h.CustomValues) > 0 {
		bounds = convert(h.CustomValues, word.float)
	}
	if h.Float {
		return 0, nil, &histogram.FloatHistogram{
			CounterResetHint: h.Hint,
			Schema:           h.Schema,
			ZeroThreshold:    h.ZeroThreshold.float(),
			PositiveSpans:    convert(h.PositiveSpans, modelSpan),
			NegativeSpans:    convert(h.NegativeSpans, modelSpan),
			CustomValues:     bounds,
			Count:            h.Count.float(),
			ZeroCount:        h.ZeroCount.float(),
			Sum:              h.Sum.float(),
			PositiveBuckets:  convert(h.Positive, word.float),
			NegativeBuckets:  convert(h.Negative, word.float),
		}
	}
	return 0, &histogram.Histogram{
		CounterResetHint: h.Hint,
		Schema:           h.Schema,
		ZeroThreshold:    h.ZeroThreshold.float(),
		PositiveSpans:    convert(h.PositiveSpans, modelSpan),
		NegativeSpans:    convert(h.NegativeSpans, modelSpan),
		CustomValues:     bounds,
		Count:            uint64(h.Count),
		ZeroCount:        uint64(h.ZeroCount),
		Sum:              h.Sum.float(),
		PositiveBuckets:  convert(h.Positive, word.int),
		NegativeBuckets:  convert(h.Negative, word.int),
	}, nil
}

func fromIntegers(h *histogram.Histogram) *jsonHistogram {
	return &jsonHistogram{
		Hint:          h.CounterResetHint,
		Schema:        h.Schema,
		ZeroThreshold: floatWord(h.ZeroThreshold),
		PositiveSpans: convert(h.PositiveSpans, jsonSpan),
		NegativeSpans: convert(h.NegativeSpans, jsonSpan),
		CustomValues:  convert(h.CustomValues, floatWord),
		Count:         word(h.Count),
		ZeroCount:     word(h.ZeroCount),
		Sum:           floatWord(h.Sum),
		Positive:      convert(h.PositiveBuckets, intWord),
		Negative:      convert(h.NegativeBuckets, intWord),
	}
}

func fromFloats(h *histogram.FloatHistogram) *jsonHistogram {
	return &jsonHistogram{
		Float:         true,
		Hint:          h.CounterResetHint,
		Schema:        h.Schema,
		ZeroThreshold: floatWord(h.ZeroThreshold),
		PositiveSpans: convert(h.PositiveSpans, jsonSpan),
		NegativeSpans: convert(h.NegativeSpans, jsonSpan),
		CustomValues:  convert(h.CustomValues, floatWord),
		Count:         floatWord(h.Count),
		ZeroCount:     floatWord(h.ZeroCount),
		Sum:           floatWord(h.Sum),
		Positive:      convert(h.PositiveBuckets, floatWord),
		Negative:      convert(h.NegativeBuckets, floatWord),
	}
}

func drain(it chunkenc.Iterator) ([]sample, error) {
	samples := []sample{}
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		s := sample{Time: it.AtT(), StartTime: it.AtST()}
		switch kind {
		case chunkenc.ValHistogram:
			_, h := it.AtHistogram(nil)
			s.Histogram = fromIntegers(h)
		case chunkenc.ValFloatHistogram:
			_, h := it.AtFloatHistogram(nil)
			s.Histogram = fromFloats(h)
		default:
			_, v := it.At()
			s.Value = new(floatWord(v))
		}
		samples = append(samples, s)
	}
	return samples, it.Err()
}
