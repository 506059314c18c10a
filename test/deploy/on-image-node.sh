#!/bin/sh
# Runs a command with the Dockerfile's major version of Node first on the PATH.
# With no command, runs the files of `npm test`, which need a build.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
major=$(sed -n 's/^FROM node:\([0-9]*\).*/\1/p' "$root/Dockerfile" | tail -n 1)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
npm install --prefix "$folder" --no-audit --no-fund --ignore-scripts=false "node@$major" >&2
PATH="$folder/node_modules/node/bin:$PATH"
node --version | grep "^v$major\." >&2

if [ $# -eq 0 ]; then
  cd "$root"
  set -- node --import tsx --test --test-reporter=spec --test-concurrency=3 test/*/*.test.ts
fi
"$@"
