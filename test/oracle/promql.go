package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/storage/remote"
)

// evaluation is an instant query at EndMs, or a range query if StepMs is set.
type evaluation struct {
	URL, ResponseType, Expr string
	StartMs, EndMs, StepMs  int64
}

type evaluated struct {
	Series promql.Matrix `json:"series"`
	Error  string        `json:"error,omitempty"`
}

type evaluator struct {
	engine *promql.Engine
	// By URL and response type, so that connections are kept.
	sources map[[2]string]storage.Queryable
}

// evaluateAll answers each list of evaluations on stdin with a line, until stdin closes.
func evaluateAll() error {
	e := evaluator{
		engine:  promql.NewEngine(promql.EngineOpts{MaxSamples: sampleLimit, Timeout: time.Minute}),
		sources: map[[2]string]storage.Queryable{},
	}
	decoder, encoder := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var batch []evaluation
		if err := decoder.Decode(&batch); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		results := make([]evaluated, len(batch))
		var running sync.WaitGroup
		for i, one := range batch {
			source, err := e.source(one)
			if err != nil {
				return err
			}
			running.Go(func() { results[i] = e.evaluate(source, one) })
		}
		running.Wait()
		if err := encoder.Encode(results); err != nil {
			return err
		}
	}
}

func (e evaluator) source(one evaluation) (storage.Queryable, error) {
	key := [2]string{one.URL, one.ResponseType}
	if e.sources[key] == nil {
		client, err := newClient(readRequest{URL: one.URL, ResponseType: one.ResponseType})
		if err != nil {
			return nil, err
		}
		e.sources[key] = remote.NewSampleAndChunkQueryableClient(client, labels.EmptyLabels(), nil, true, nil)
	}
	return e.sources[key], nil
}

func (e evaluator) evaluate(source storage.Queryable, one evaluation) evaluated {
	ctx, end := context.Background(), time.UnixMilli(one.EndMs)
	var query promql.Query
	var err error
	if one.StepMs == 0 {
		query, err = e.engine.NewInstantQuery(ctx, source, nil, one.Expr, end)
	} else {
		step := time.Duration(one.StepMs) * time.Millisecond
		query, err = e.engine.NewRangeQuery(ctx, source, nil, one.Expr, time.UnixMilli(one.StartMs), end, step)
	}
	if err != nil {
		return evaluated{Error: err.Error()}
	}
	// The query is not closed, as that would hand the result's points back to the engine's pool.
	result := query.Exec(ctx)
	if result.Err != nil {
		return evaluated{Error: result.Err.Error()}
	}
	matrix, _ := result.Value.(promql.Matrix)
	vector, _ := result.Value.(promql.Vector)
	for _, s := range vector {
		matrix = append(matrix, promql.Series{Metric: s.Metric, Floats: []promql.FPoint{{T: s.T, F: s.F}}})
	}
	return evaluated{Series: matrix}
}
