#!/usr/bin/env bash
# Runs the tests of cedar-agent against the real one. It needs Rust's cargo, and the first run takes some minutes to build it.
set -euo pipefail
cd "$(dirname "$0")/../../../.."

root="$PWD/bin/interop/cedar-agent"
if [ ! -x "$root/bin/cedar-agent" ]; then
	# The platform is only a part of the version's name: the crate is built from source. --locked keeps its Cedar at 2.5.0.
	CARGO_PROFILE_DEV_DEBUG=0 cargo install cedar-agent --version 0.2.2-x86.64-unknown-linux-gnu --locked --debug --root "$root"
fi

SHINGLE_TEST_REQUIRE_SERVERS=1 SHINGLE_TEST_CEDAR_AGENT="$root/bin/cedar-agent" \
	go test -count=1 -tags interop -run RealAgent ./cmd/internal/upstream ./cmd/internal/server
