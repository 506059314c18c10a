package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/teststorage"
)

// TestPushdown goes through Prometheus's PromQL test files with one replica, which serves their
// data. It prints the replica's URL, and then each query, and waits for a line on stdin while
// test/interop/pushdown-suite.interop.ts puts that query to a gateway.
func TestPushdown(t *testing.T) {
	if os.Getenv("PROMQL_PUSHDOWN") == "" {
		t.Skip("set PROMQL_PUSHDOWN")
	}
	var routes atomic.Value
	open := func(t testing.TB) storage.Storage {
		local := teststorage.New(t)
		routes.Store(withQueryAPI(local))
		return local
	}
	open(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		routes.Load().(http.Handler).ServeHTTP(w, request)
	}))
	defer server.Close()
	pauseAt(map[string]string{"url": server.URL})
	engine := promqltest.NewTestEngine(t, false, 0, promqltest.DefaultMaxSamplesPerQuery)
	promqltest.RunBuiltinTestsWithStorage(t, pausingEngine{engine}, open)
}

var oneAtATime = make(chan struct{}, 1)

func pauseAt(message map[string]string) {
	oneAtATime <- struct{}{}
	defer func() { <-oneAtATime }()
	json.NewEncoder(os.Stdout).Encode(message)
	fmt.Scanln()
}

type pausingEngine struct{ promql.QueryEngine }

func (e pausingEngine) NewInstantQuery(ctx context.Context, q storage.Queryable, opts promql.QueryOpts, query string, at time.Time) (promql.Query, error) {
	pauseAt(map[string]string{"query": query, "time": at.Format(time.RFC3339Nano)})
	return e.QueryEngine.NewInstantQuery(ctx, q, opts, query, at)
}

func (e pausingEngine) NewRangeQuery(ctx context.Context, q storage.Queryable, opts promql.QueryOpts, query string, start, end time.Time, step time.Duration) (promql.Query, error) {
	pauseAt(map[string]string{
		"query": query,
		"start": start.Format(time.RFC3339Nano),
		"end":   end.Format(time.RFC3339Nano),
		"step":  fmt.Sprintf("%dms", step.Milliseconds()),
	})
	return e.QueryEngine.NewRangeQuery(ctx, q, opts, query, start, end, step)
}

// withQueryAPI adds the routes that pushdown calls to those of remote read.
func withQueryAPI(local *teststorage.TestStorage) http.Handler {
	request := serveRequest{ExternalLabels: map[string]string{"replica": "a"}}
	mux := http.NewServeMux()
	mux.Handle("/", request.routes(local.DB, slog.New(slog.DiscardHandler)))
	handle := func(route string, answer func(*http.Request) (map[string]any, error)) {
		mux.HandleFunc("/api/v1/"+route, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			r.ParseForm()
			body, err := answer(r)
			if err != nil {
				w.WriteHeader(http.StatusUnprocessableEntity)
				body = map[string]any{"status": "error", "error": err.Error()}
			} else {
				body["status"] = "success"
			}
			json.NewEncoder(w).Encode(body)
		})
	}
	handle("status/buildinfo", func(*http.Request) (map[string]any, error) {
		return map[string]any{"data": map[string]string{"version": "3.0.0"}}, nil
	})
	list := func(r *http.Request) (map[string]any, error) { return listLabels(local, r) }
	handle("labels", list)
	handle("label/{name}/values", list)
	engine := promql.NewEngine(promql.EngineOpts{MaxSamples: sampleLimit, Timeout: time.Minute, EnableNegativeOffset: true})
	handle("query_range", func(r *http.Request) (map[string]any, error) { return queryRange(engine, local, r) })
	return mux
}

// listLabels gives the values of the label in the path, or else the names. It ignores the range.
func listLabels(local storage.Queryable, r *http.Request) (map[string]any, error) {
	selectors, err := parser.NewParser(parser.Options{}).ParseMetricSelectors(r.Form["match[]"])
	if err != nil {
		return nil, err
	}
	if len(selectors) == 0 {
		selectors = append(selectors, nil)
	}
	querier, err := local.Querier(math.MinInt64, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	defer querier.Close()
	all := []string{}
	// Many of the files' series have no instance, and nothing is pushed to a replica that lists none.
	if r.PathValue("name") == "instance" {
		all = append(all, "any")
	}
	for _, matchers := range selectors {
		found, _, err := querier.LabelNames(r.Context(), nil, matchers...)
		if name := r.PathValue("name"); name != "" {
			found, _, err = querier.LabelValues(r.Context(), name, nil, matchers...)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return map[string]any{"data": all}, nil
}

func queryRange(engine *promql.Engine, local storage.Queryable, r *http.Request) (map[string]any, error) {
	timeOf := func(name string) time.Time {
		seconds, _ := strconv.ParseFloat(r.FormValue(name), 64)
		return time.UnixMilli(int64(math.Round(1000 * seconds)))
	}
	step, err := time.ParseDuration(r.FormValue("step"))
	if err != nil {
		return nil, err
	}
	query, err := engine.NewRangeQuery(r.Context(), local, nil, r.FormValue("query"), timeOf("start"), timeOf("end"), step)
	if err != nil {
		return nil, err
	}
	result := query.Exec(r.Context())
	matrix, err := result.Matrix()
	warnings, infos := result.Warnings.AsStrings(r.FormValue("query"), 0, 0)
	data := map[string]any{"resultType": "matrix", "result": append(promql.Matrix{}, matrix...)}
	return map[string]any{"data": data, "warnings": append([]string{}, warnings...), "infos": append([]string{}, infos...)}, err
}
