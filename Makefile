VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LDFLAGS := -X github.com/shingle-authz/shingle/cmd.version=$(VERSION)
MODULES := $(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path '*/node_modules/*'))
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
CONFORMANCE ?= ../shared/conformance
CASES ?= ../shared/cases
GOLANGCI_LINT ?= golangci-lint
FUZZTIME ?= 1m
SEED ?= 1
OPENFGA ?= bin/openfga
# Without cargo, Rust Cedar's rows are left out.
RUSTCEDAR ?= $(if $(shell command -v cargo),bin/rustcedar)
SECTIONS ?= .
VENV := clients/python/.venv
# Build tags that leave parts out of the binary, for build and dist: shingle_noaws, shingle_nonats, shingle_nosqlite.
TAGS ?=

.PHONY: build test-deps test vet lint lint-clients packages conformance cases interop bench dist fuzz history history-unstamped clean

build:
	go build -tags '$(TAGS)' -ldflags '$(LDFLAGS)' -o bin/shingle ./cmd/shingle

# Installs the Rust Cedar authorizer that the tests of upstreams talk to, the driver of the console's tests, and what the clients' tests need; without them they skip.
test-deps:
	npm ci --no-audit --no-fund --prefix internal/testing/testenv/authorizer
	npm ci --no-audit --no-fund --prefix cmd/internal/server/console/browser
	npm ci --no-audit --no-fund --ignore-scripts --prefix clients/typescript
	python3 -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check -r clients/python/requirements-dev.txt

# RACE=1 adds the race detector, which needs a C compiler, and gives the property tests three times the seeds. `make vet` does the vetting.
# Without it, compiling is a large share of the time, so Shingle's own packages get no inlining and no debug information.
# Two keep their inlining, because a test bounds what they allocate.
OWN := -gcflags=github.com/shingle-authz/shingle
QUICK := GOGC=400 GOFLAGS="$$GOFLAGS '$(OWN)/...=-l -dwarf=false' $(OWN)/internal/entity/facts= $(OWN)/internal/cedar/schema=" go test -short
# SQLite is Go code, and the race detector slows it so much that the property tests of loader/sqlsource would take 20 minutes.
# So that package runs whole without the detector, and its tests of concurrent work run again with it.
CONCURRENT_SQL := Restart|TimesOut|Pool|Migration|Fresh|Snapshot|Rewrite|Flood
test:
ifeq ($(filter-out 0,$(RACE)),)
	@set -e; for module in $(MODULES); do (cd $$module && $(QUICK) -vet=off -timeout 30m ./...); done
else
	@set -e; for module in $(MODULES); do (cd $$module && go test -race -vet=off -timeout 30m $$(go list ./... | grep -v '/loader/sqlsource$$')); done
	go test -vet=off -timeout 30m ./loader/sqlsource
	go test -race -vet=off -run '$(CONCURRENT_SQL)' ./loader/sqlsource
endif

vet:
	@set -e; for module in $(MODULES); do (cd $$module && go vet ./...); done

lint:
	@set -e; for module in $(MODULES); do (cd $$module && $(GOLANGCI_LINT) run --timeout 20m ./...); done

# Lints the TypeScript and Python of the clients and of their example, and checks the types of all but the tests.
lint-clients:
	npm run --prefix clients/typescript lint
	$(VENV)/bin/ruff check --config clients/python/pyproject.toml clients/python examples/notes
	$(VENV)/bin/mypy --config-file clients/python/pyproject.toml clients/python/src examples/notes

# Builds a package of each client, and installs both it and the checkout outside the repository.
packages:
	go test -count 1 -tags packages -run Installs ./internal/testing/clients

# Has Rust Cedar judge the slices and decisions of the binary.
conformance: build
	node $(CONFORMANCE)/check.js bin/shingle

# Runs small applications with known answers, on a Postgres and a MariaDB that are already up.
cases: build
	node $(CASES)/check.js bin/shingle

# Tests against counterparts that are slow to install: other versions of Postgres, PgBouncer, cedar-agent, proxies and an OIDC provider.
interop:
	internal/testing/testenv/interop/postgres.sh
	internal/testing/testenv/interop/cedar-agent.sh
	internal/testing/testenv/interop/proxies.sh

# Measures Shingle beside its peers; see docs/performance.md.
bench: $(OPENFGA) $(RUSTCEDAR)
	cd bench && go test -v -timeout 0 -run '^$$' -bench 'Drive/$(SECTIONS)' -benchtime 1x . -openfga $(abspath $(OPENFGA)) -rustcedar=$(abspath $(RUSTCEDAR)) $(BENCHFLAGS)

bin/openfga:
	GOBIN=$(abspath bin) go install github.com/openfga/openfga/cmd/openfga@v1.23.0

bin/rustcedar: $(wildcard bench/rustcedar/Cargo.* bench/rustcedar/src/*)
	cargo build --release --locked --manifest-path bench/rustcedar/Cargo.toml --target-dir bin/rust-target
	cp bin/rust-target/release/rustcedar $@

# Builds a static binary for each platform, in an archive with its checksum.
dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; name=shingle-$$os-$$arch; echo dist/$$name.tar.gz; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$$arch go build -tags '$(TAGS)' -trimpath -ldflags '-s -w $(LDFLAGS)' -o dist/$$name/ ./cmd/shingle; \
		cp LICENSE dist/$$name/; tar -C dist -czf dist/$$name.tar.gz $$name; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) *.tar.gz > SHA256SUMS

# Runs each fuzz target for FUZZTIME.
fuzz:
	@set -e; for file in $$(grep -rl --include='*_test.go' '^func Fuzz' .); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\).*/\1/p' $$file); do \
			echo $$target; (cd $$(dirname $$file) && go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) .); \
		done; \
	done

# Checks freshness while Redis and NATS are killed, paused, restored and wiped.
history:
	go test -count 1 -timeout 1h -v ./internal/events/follow -run '^TestHistory$$' -history.seed $(SEED) -history.reads 100000 -history.rounds 5

# Shows that the history test can fail: it must find stale reads once Redis entries are taken whatever their date.
history-unstamped:
	@set -e; dir=$$(mktemp -d); trap 'rm -rf "$$dir"' EXIT; file=internal/events/ledger/stamp.go; \
	sed 's/^func (l \*Ledger) Admits(.*/& if true { return true };/' $$file > $$dir/stamp.go; \
	echo "{\"Replace\": {\"$$file\": \"$$dir/stamp.go\"}}" > $$dir/overlay.json; \
	go test -count 1 -overlay $$dir/overlay.json ./internal/events/follow -run '^TestHistory$$' -history.seed $(SEED) | tee $$dir/output; \
	grep -q 'at a revision before' $$dir/output

clean:
	rm -rf bin dist
