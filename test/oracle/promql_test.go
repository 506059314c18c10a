package main

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/util/teststorage"
)

// TestPromQL runs Prometheus's PromQL test files over remote read: from one replica as the
// control, and from a gateway in front of two. It prints the replicas' URLs and then takes the
// gateway's from stdin. Some cases fail over any remote read, so the verdict is left to
// test/interop/promql-suite.interop.ts, which compares the two runs.
func TestPromQL(t *testing.T) {
	var open func(testing.TB) *teststorage.TestStorage
	switch os.Getenv("PROMQL_STORAGE") {
	case "classic":
		open = func(t testing.TB) *teststorage.TestStorage { return teststorage.New(t) }
	case "start-timestamps":
		open = promqltest.NewBuiltinTestStorage
	default:
		t.Skip("set PROMQL_STORAGE to classic or start-timestamps")
	}

	a, b := startReplica(t, "a"), startReplica(t, "b")
	fmt.Println("replicas", a.url, b.url)
	var gatewayURL string
	if _, err := fmt.Scanln(&gatewayURL); err != nil {
		t.Fatalf("reading the gateway's URL from stdin: %v", err)
	}

	run := func(name, url string, external labels.Labels) {
		t.Run(name, func(t *testing.T) {
			client, err := newClient(readRequest{URL: url + "/api/v1/read"})
			if err != nil {
				t.Fatal(err)
			}
			reader := remote.NewSampleAndChunkQueryableClient(client, external, nil, true, nil)
			engine := promqltest.NewTestEngine(t, false, 0, promqltest.DefaultMaxSamplesPerQuery)
			promqltest.RunBuiltinTestsWithStorage(t, engine, func(t testing.TB) storage.Storage {
				local := open(t)
				a.serve(local)
				b.serve(local)
				return readBack{local, reader}
			})
		})
	}
	// A reader strips its own external labels, so the control loses the label as the gateway does.
	run("direct", a.url, a.external)
	run("gateway", gatewayURL, labels.EmptyLabels())
}

// readBack writes to a local storage, and reads only by remote read.
type readBack struct {
	storage.Storage
	reader storage.SampleAndChunkQueryable
}

func (r readBack) Querier(mint, maxt int64) (storage.Querier, error) {
	return r.reader.Querier(mint, maxt)
}

func (r readBack) ChunkQuerier(mint, maxt int64) (storage.ChunkQuerier, error) {
	return r.reader.ChunkQuerier(mint, maxt)
}

// suiteReplica keeps its address while every `clear` in a test file replaces the storage.
type suiteReplica struct {
	url      string
	external labels.Labels
	routes   atomic.Value
}

func startReplica(t *testing.T, name string) *suiteReplica {
	r := &suiteReplica{external: labels.FromStrings("replica", name)}
	// The gateway asks for the external labels before the first test file has a storage.
	r.serve(teststorage.New(t))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.routes.Load().(http.Handler).ServeHTTP(w, request)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *suiteReplica) serve(local *teststorage.TestStorage) {
	request := serveRequest{ExternalLabels: r.external.Map()}
	r.routes.Store(request.routes(local.DB, slog.New(slog.DiscardHandler)))
}
