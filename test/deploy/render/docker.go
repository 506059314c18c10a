package main

import (
	"context"
	"os"
	"path/filepath"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/moby/patternmatcher"
	"github.com/moby/patternmatcher/ignorefile"
)

// loadCompose gives the validated project, as `docker compose config` would.
func loadCompose(file string, _ map[string]any) (any, error) {
	return loader.LoadWithContext(context.Background(), types.ConfigDetails{
		WorkingDir:  filepath.Dir(file),
		ConfigFiles: []types.ConfigFile{{Filename: file}},
		Environment: types.Mapping{},
	})
}

// ignoredFiles gives those of the input's paths that a .dockerignore keeps out of the context.
func ignoredFiles(file string, input map[string]any) (any, error) {
	reader, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	patterns, err := ignorefile.ReadAll(reader)
	if err != nil {
		return nil, err
	}
	ignored := []any{}
	for _, path := range input["paths"].([]any) {
		matches, err := patternmatcher.MatchesOrParentMatches(path.(string), patterns)
		if err != nil {
			return nil, err
		}
		if matches {
			ignored = append(ignored, path)
		}
	}
	return ignored, nil
}
