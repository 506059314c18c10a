// Oracle puts Prometheus's own code behind JSON, so that tests can hold the gateway against it.
//
//	oracle encode       samples on stdin, chunks on stdout
//	oracle decode       chunks on stdin, samples on stdout
//	oracle read         a remote read on stdin, its series on stdout
//	oracle serve        series on stdin; prints an address and serves them until stdin closes
//	oracle promql       lists of PromQL queries over remote read on stdin, a line of results for each
//	oracle vectors DIR  writes the seeded test vectors
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "oracle:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 2 && args[0] == "vectors" {
		return writeVectors(args[1])
	}
	if len(args) == 1 {
		switch args[0] {
		case "encode":
			return answer(each(encode))
		case "decode":
			return answer(each(decode))
		case "read":
			return answer(read)
		case "serve":
			return serve()
		case "promql":
			return evaluateAll()
		}
	}
	return errors.New("usage: oracle encode | decode | read | serve | promql | vectors DIR")
}

// readInput takes one JSON value from stdin, without waiting for its end.
func readInput(into any) error {
	decoder := json.NewDecoder(os.Stdin)
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

func answer[In, Out any](command func(In) (Out, error)) error {
	var input In
	if err := readInput(&input); err != nil {
		return err
	}
	output, err := command(input)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(output)
}

// each lets one process take a whole list of cases.
func each[In, Out any](command func(In) (Out, error)) func([]In) ([]Out, error) {
	return func(inputs []In) ([]Out, error) {
		outputs := make([]Out, len(inputs))
		for i, input := range inputs {
			var err error
			if outputs[i], err = command(input); err != nil {
				return nil, fmt.Errorf("case %d: %w", i, err)
			}
		}
		return outputs, nil
	}
}
