// Command render reads the files of deploy/ with the libraries of the tools that they are meant for.
// It takes its input as JSON on standard input, and answers in JSON.
package main

import (
	"encoding/json"
	"fmt"
	"os"
)

var commands = map[string]func(path string, input map[string]any) (any, error){
	"compose": loadCompose,
	"context": ignoredFiles,
}

func run() error {
	if len(os.Args) != 3 || commands[os.Args[1]] == nil {
		return fmt.Errorf("usage: render compose|context PATH")
	}
	var input map[string]any
	if err := json.NewDecoder(os.Stdin).Decode(&input); err != nil {
		return err
	}
	output, err := commands[os.Args[1]](os.Args[2], input)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(output)
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
