package main

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"time"

	commonconfig "github.com/prometheus/common/config"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage/remote"
)

type readRequest struct {
	URL     string  `json:"url"`
	Queries []query `json:"queries"`
	// Empty: as Prometheus 3 asks, streamed first.
	ResponseType string            `json:"responseType"`
	Headers      map[string]string `json:"headers"`
	TimeoutMs    int64             `json:"timeoutMs"`
}

type query struct {
	Start    int64 `json:"startMs,string"`
	End      int64 `json:"endMs,string"`
	Matchers []struct {
		Name, Op, Value string
	} `json:"matchers"`
	Hints *struct {
		Func            string
		StepMs, RangeMs int64
		Grouping        []string
		By              bool
		// The query's own range, where unset.
		Start *int64 `json:"startMs,string"`
		End   *int64 `json:"endMs,string"`
	} `json:"hints"`
}

type readResult struct {
	Series []series `json:"series"`
	Error  string   `json:"error,omitempty"`
	// Prometheus takes a failure before the first series for a warning, and a later one for an error.
	Failed string `json:"failed,omitempty"`
}

var responseTypes = map[string][]prompb.ReadRequest_ResponseType{
	"":         nil,
	"samples":  {prompb.ReadRequest_SAMPLES},
	"streamed": {prompb.ReadRequest_STREAMED_XOR_CHUNKS},
}

var operators = map[string]prompb.LabelMatcher_Type{
	"=":  prompb.LabelMatcher_EQ,
	"!=": prompb.LabelMatcher_NEQ,
	"=~": prompb.LabelMatcher_RE,
	"!~": prompb.LabelMatcher_NRE,
}

func (q query) proto() (*prompb.Query, error) {
	out := &prompb.Query{StartTimestampMs: q.Start, EndTimestampMs: q.End}
	for _, m := range q.Matchers {
		op, ok := operators[m.Op]
		if !ok {
			return nil, fmt.Errorf("unknown operator %q", m.Op)
		}
		out.Matchers = append(out.Matchers, &prompb.LabelMatcher{Type: op, Name: m.Name, Value: m.Value})
	}
	if h := q.Hints; h != nil {
		out.Hints = &prompb.ReadHints{
			Func:     h.Func,
			StepMs:   h.StepMs,
			RangeMs:  h.RangeMs,
			Grouping: h.Grouping,
			By:       h.By,
			StartMs:  *cmp.Or(h.Start, &q.Start),
			EndMs:    *cmp.Or(h.End, &q.End),
		}
	}
	return out, nil
}

// read reports a failed read in its result; an error means that the request made no sense.
func read(request readRequest) (readResult, error) {
	result := readResult{Series: []series{}}
	queries, err := each(query.proto)(request.Queries)
	if err != nil {
		return result, err
	}
	client, err := newClient(request)
	if err != nil {
		return result, err
	}
	if err := result.collect(client, queries); err != nil {
		result.Error, result.Failed = err.Error(), "before-first-series"
		if len(result.Series) > 0 {
			result.Failed = "after-first-series"
		}
	}
	return result, nil
}

func newClient(request readRequest) (remote.ReadClient, error) {
	target, err := url.Parse(request.URL)
	if err != nil {
		return nil, err
	}
	accepted, ok := responseTypes[request.ResponseType]
	if !ok {
		return nil, fmt.Errorf("unknown response type %q", request.ResponseType)
	}
	timeout := cmp.Or(time.Duration(request.TimeoutMs)*time.Millisecond, time.Minute)
	return remote.NewReadClient("oracle", &remote.ClientConfig{
		URL:                   &commonconfig.URL{URL: target},
		Timeout:               model.Duration(timeout),
		Headers:               request.Headers,
		HTTPClientConfig:      commonconfig.DefaultHTTPClientConfig,
		ChunkedReadLimit:      config.DefaultChunkedReadLimit,
		AcceptedResponseTypes: accepted,
	})
}

// collect keeps the order of the answer, so that a test can check it.
func (r *readResult) collect(client remote.ReadClient, queries []*prompb.Query) error {
	set, err := client.ReadMultiple(context.Background(), queries, false)
	if err != nil {
		return err
	}
	for set.Next() {
		samples, err := drain(set.At().Iterator(nil))
		r.Series = append(r.Series, series{Labels: set.At().Labels().Map(), Samples: samples})
		if err != nil {
			return err
		}
	}
	return set.Err()
}
