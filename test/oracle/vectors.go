package main

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// vector is a chunk that Prometheus wrote, and the samples that Prometheus reads from it.
type vector struct {
	Name    string   `json:"name"`
	Chunk   chunk    `json:"chunk"`
	Samples []sample `json:"samples"`
}

type scenario struct {
	name    string
	samples []sample
}

func writeVectors(dir string) error {
	for name, encoding := range map[string]chunkenc.Encoding{
		"xor":                chunkenc.EncXOR,
		"xor2":               chunkenc.EncXOR2,
		"histogram":          chunkenc.EncHistogram,
		"histogram-st":       chunkenc.EncHistogramST,
		"float-histogram":    chunkenc.EncFloatHistogram,
		"float-histogram-st": chunkenc.EncFloatHistogramST,
	} {
		text, err := vectorFile(encoding)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, name+".jsonl"), text, 0o644); err != nil {
			return err
		}
	}
	return nil
}

func vectorFile(encoding chunkenc.Encoding) ([]byte, error) {
	random := rand.New(rand.NewPCG(1, uint64(encoding)))
	var scenarios []scenario
	switch encoding {
	case chunkenc.EncXOR, chunkenc.EncXOR2:
		scenarios = floatScenarios(random)
	case chunkenc.EncHistogram, chunkenc.EncHistogramST:
		scenarios = histogramScenarios(random, false)
	default:
		scenarios = histogramScenarios(random, true)
	}
	var text bytes.Buffer
	for i, s := range scenarios {
		addStartTimes(s.samples, i)
		chunks, err := encode(encodeRequest{encoding, s.samples})
		if err != nil {
			return nil, err
		}
		for _, c := range chunks {
			samples, err := decode(c)
			if err != nil {
				return nil, err
			}
			if err := json.NewEncoder(&text).Encode(vector{s.name, c, samples}); err != nil {
				return nil, err
			}
		}
	}
	return text.Bytes(), nil
}

// addStartTimes goes through the ways they are stored: absent, constant, changing at once or later.
func addStartTimes(samples []sample, variant int) {
	for i := range samples {
		samples[i].StartTime = []int64{0, 1000, samples[i].Time - 7, int64(i/3) * 500}[variant%4]
	}
}

const epochMs = 1_700_000_000_000

func steady(i int) int64 { return epochMs + int64(i)*15_000 }

func floats(count int, timeAt func(int) int64, bitsAt func(int) word) []sample {
	samples := make([]sample, count)
	for i := range samples {
		samples[i] = sample{Time: timeAt(i), Value: new(bitsAt(i))}
	}
	return samples
}

func floatScenarios(random *rand.Rand) []scenario {
	jittered := func(i int) int64 { return steady(i) + random.Int64N(3)*random.Int64N(9) }
	counter := func(i int) word { return floatWord(float64(i * i)) }
	noise := func(int) word { return word(random.Uint64() >> random.IntN(3)) }
	odd := []word{word(value.StaleNaN), 0, 1 << 63, 1, word(value.NormalNaN), word(value.StaleNaN),
		word(value.StaleNaN), 0xfff8000000000123, floatWord(math.Inf(1)), math.MaxUint64, 0}
	oddAt := func(i int) word { return odd[i%len(odd)] }

	// Changes of gap on either side of each field's limit, up and then down again.
	edges := []int64{-epochMs, -epochMs + 1}
	for _, width := range []int{13, 14, 17, 20, 40} {
		for nudge := int64(-1); nudge <= 1; nudge++ {
			next := edges[len(edges)-1] + 1 + 1<<(width-1) + nudge
			edges = append(edges, next, next+1)
		}
	}
	extremes := []int64{-(1<<53 - 1), 1<<53 - 2, 1<<53 - 1}

	return []scenario{
		{"empty", nil},
		{"one sample", floats(1, steady, counter)},
		{"two samples", floats(2, steady, counter)},
		{"counter", floats(40, jittered, counter)},
		{"constant, past the index where start times begin anyway", floats(140, steady, func(int) word { return floatWord(1) })},
		{"noise", floats(30, jittered, noise)},
		{"NaNs, zeros and stale markers", floats(len(odd), steady, oddAt)},
		{"negative times and every width of gap", floats(len(edges), func(i int) int64 { return edges[i] }, oddAt)},
		{"the ends of time", floats(len(extremes), func(i int) int64 { return extremes[i] }, counter)},
	}
}

// histograms grows each bucket of the layout by less than 2^bits a sample.
func histograms(random *rand.Rand, layout jsonHistogram, count, bits int) []sample {
	asWord := intWord
	if layout.Float {
		asWord = func(n int64) word { return floatWord(float64(n) / 4) }
	}
	totals := map[int]int64{}
	samples := make([]sample, count)
	for i := range samples {
		h, all, slot := layout, int64(i), 0
		grow := func(spans []span) (buckets []word) {
			var last int64
			for _, s := range spans {
				for range s.Length {
					slot++
					if layout.Hint == histogram.GaugeType {
						totals[slot] = 0
					}
					totals[slot] += random.Int64N(1 << random.IntN(bits+1))
					all += totals[slot]
					buckets = append(buckets, asWord(totals[slot]-last))
					if !layout.Float {
						last = totals[slot]
					}
				}
			}
			return buckets
		}
		h.Positive, h.Negative = grow(h.PositiveSpans), grow(h.NegativeSpans)
		h.Count, h.ZeroCount, h.Sum = asWord(all), asWord(int64(i)), floatWord(float64(all)/3)
		samples[i] = sample{Time: steady(i) + random.Int64N(3), Histogram: &h}
	}
	return samples
}

func histogramScenarios(random *rand.Rand, float bool) []scenario {
	usual := jsonHistogram{
		Float: float, Schema: 3, ZeroThreshold: floatWord(0x1p-128),
		PositiveSpans: []span{{-2, 2}, {300, 2}}, NegativeSpans: []span{{1, 2}},
	}
	gauge := usual
	gauge.Hint, gauge.Schema, gauge.ZeroThreshold = histogram.GaugeType, -4, floatWord(0.001)
	custom := jsonHistogram{
		Float: float, Schema: histogram.CustomBucketsSchema, PositiveSpans: []span{{0, 4}},
		CustomValues: convert([]float64{-1, 0, 0.005, 1.0 / 3, 33554.43, 33554.431}, floatWord),
	}
	marker := func(i int) sample {
		return sample{Time: steady(i), Histogram: &jsonHistogram{Float: float, Sum: word(value.StaleNaN)}}
	}
	reset := histograms(random, usual, 4, 4)
	reset[2].Histogram.Hint = histogram.CounterReset

	return []scenario{
		{"empty", nil},
		{"counter", histograms(random, usual, 8, 12)},
		{"gauge", histograms(random, gauge, 6, 28)},
		{"custom buckets", histograms(random, custom, 6, 6)},
		{"huge counts", histograms(random, usual, 8, 57)},
		{"no buckets", histograms(random, jsonHistogram{Float: float}, 3, 0)},
		{"ends in stale markers", append(histograms(random, usual, 3, 4), marker(3), marker(4))},
		{"only a stale marker", []sample{marker(0)}},
		{"reset", reset},
	}
}
