package main

import "github.com/prometheus/prometheus/tsdb/chunkenc"

type chunk struct {
	Encoding chunkenc.Encoding `json:"encoding"`
	MinTime  int64             `json:"minT,string"`
	MaxTime  int64             `json:"maxT,string"`
	Data     []byte            `json:"data"`
}

type encodeRequest struct {
	Encoding chunkenc.Encoding `json:"encoding"`
	Samples  []sample          `json:"samples"`
}

// encode gives one chunk, or more where Prometheus's histogram appender starts another.
func encode(request encodeRequest) ([]chunk, error) {
	current, err := chunkenc.NewEmptyChunk(request.Encoding)
	if err != nil {
		return nil, err
	}
	appender, err := current.Appender()
	if err != nil {
		return nil, err
	}
	chunks := []chunk{{Encoding: request.Encoding, Data: current.Bytes()}}
	for _, s := range request.Samples {
		var next chunkenc.Chunk
		var recoded bool
		switch v, h, fh := s.parts(); {
		case h != nil:
			next, recoded, appender, err = appender.AppendHistogram(nil, s.StartTime, s.Time, h, false)
		case fh != nil:
			next, recoded, appender, err = appender.AppendFloatHistogram(nil, s.StartTime, s.Time, fh, false)
		default:
			appender.Append(s.StartTime, s.Time, v)
		}
		if err != nil {
			return nil, err
		}
		if next != nil {
			current = next
			if !recoded {
				chunks = append(chunks, chunk{Encoding: request.Encoding})
			}
		}
		last := &chunks[len(chunks)-1]
		if current.NumSamples() == 1 {
			last.MinTime = s.Time
		}
		last.MaxTime, last.Data = s.Time, current.Bytes()
	}
	return chunks, nil
}

func decode(c chunk) ([]sample, error) {
	opened, err := chunkenc.FromData(c.Encoding, c.Data)
	if err != nil {
		return nil, err
	}
	return drain(opened.Iterator(nil))
}
