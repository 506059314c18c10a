package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"

	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// Prometheus's defaults for its --storage.remote.read-* flags.
const (
	sampleLimit     = 50_000_000
	concurrentReads = 10
	frameBytes      = 1 << 20
)

type serveRequest struct {
	Series         []series          `json:"series"`
	ExternalLabels map[string]string `json:"externalLabels"`
	XOR2           bool              `json:"xor2"`
	HistogramST    bool              `json:"histogramST"`
	FrameBytes     int               `json:"frameBytes"`
}

func serve() error {
	var request serveRequest
	if err := readInput(&request); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "promweave-oracle-tsdb-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	logger := slog.New(slog.DiscardHandler)
	db, err := tsdb.Open(dir, logger, nil, request.options(), nil)
	if err != nil {
		return err
	}
	defer db.Close()
	db.DisableCompactions()
	if err := load(db, request.Series); err != nil {
		return err
	}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := &http.Server{Handler: request.routes(db, logger)}
	// Before the database closes, since that waits for reads in progress.
	defer server.Close()
	go server.Serve(listener)
	fmt.Printf("http://%s\n", listener.Addr())
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

func (r serveRequest) options() *tsdb.Options {
	options := tsdb.DefaultOptions()
	options.WALSegmentSize = -1 // No write-ahead log.
	options.EnableHistogramSTEncoding = r.HistogramST
	if r.XOR2 {
		options.FloatChunkEncoding = chunkenc.EncXOR2
		options.EnableSTStorage = true
	}
	return options
}

func (r serveRequest) routes(db *tsdb.DB, logger *slog.Logger) http.Handler {
	settings := config.DefaultConfig
	settings.GlobalConfig.ExternalLabels = labels.FromMap(r.ExternalLabels)
	mux := http.NewServeMux()
	mux.Handle("POST /api/v1/read", remote.NewReadHandler(
		logger, nil, db, func() config.Config { return settings },
		sampleLimit, concurrentReads, cmp.Or(r.FrameBytes, frameBytes),
	))
	mux.HandleFunc("GET /api/v1/status/config", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		json.NewEncoder(w).Encode(map[string]any{
			"status": "success",
			"data":   map[string]string{"yaml": settings.String()},
		})
	})
	return mux
}

// load appends in order of time across all series, since the head refuses what lags an hour behind.
func load(db *tsdb.DB, all []series) error {
	type entry struct {
		labels labels.Labels
		sample
	}
	var entries []entry
	for _, one := range all {
		set := labels.FromMap(one.Labels)
		for _, s := range one.Samples {
			entries = append(entries, entry{set, s})
		}
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.Time, b.Time) })
	for _, e := range entries {
		appender := db.AppenderV2(context.Background())
		v, h, fh := e.parts()
		if _, err := appender.Append(0, e.labels, e.StartTime, e.Time, v, h, fh, storage.AppendV2Options{}); err != nil {
			appender.Rollback()
			return fmt.Errorf("%s at %d: %w", e.labels, e.Time, err)
		}
		if err := appender.Commit(); err != nil {
			return err
		}
	}
	return nil
}
