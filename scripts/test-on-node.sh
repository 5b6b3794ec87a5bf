#!/usr/bin/env bash
# Runs the tests of what has been committed on another major of Node.js, as in `scripts/test-on-node.sh 24`.
# It works in a clone, because better-sqlite3 is compiled for one major.
set -euo pipefail
major="${1:?Give a major version of Node.js, such as 24.}"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$(dirname "$0")/.." "$scratch/perdure"

# The npm package `node` would install this one, which has the binary and the headers.
binaries="node-$(node --print 'process.platform + "-" + process.arch')"
npm install --prefix "$scratch/node" --no-save "$binaries@$major"
export npm_config_nodedir="$scratch/node/node_modules/$binaries"
export PATH="$npm_config_nodedir/bin:$PATH"

cd "$scratch/perdure"
node --version
npm ci --include=dev
npm test
