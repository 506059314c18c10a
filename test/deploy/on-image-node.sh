#!/bin/sh
# Runs a command with the Dockerfile's major version of Node first on the PATH.
# With no command, runs the files of `npm test`, which need a build.
# That Node is removed afterwards, unless NODE_FOLDER names a folder to keep it in.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
major=$(sed -n 's/^FROM node:\([0-9]*\).*/\1/p' "$root/Dockerfile" | tail -n 1)
folder=${NODE_FOLDER:-}
if [ -z "$folder" ]; then
  folder=$(mktemp -d)
  trap 'rm -rf "$folder"' EXIT
fi
if command -v micromamba >/dev/null; then
  micromamba create --quiet --yes --prefix "$folder/env" --override-channels --channel conda-forge \
    "nodejs=$major" >&2
  PATH="$folder/env/bin:$PATH"
else
  # Second choice, as this package is not published by Node's makers.
  npm install --prefix "$folder" --no-audit --no-fund --ignore-scripts=false "node@$major" >&2
  PATH="$folder/node_modules/node/bin:$PATH"
fi
node --version | grep "^v$major\." >&2

if [ $# -eq 0 ]; then
  cd "$root"
  set -- node --import tsx --test --test-reporter=spec --test-concurrency=4 test/parts/*.ts
fi
"$@"
