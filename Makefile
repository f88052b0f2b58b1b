# make demo and make test install what they lack; make check installs no package.
# Files in mk/ add targets, and may append to TEST_PACKAGES and TEST_STEPS.

GO       ?= go
FUZZTIME ?= 10s
FUZZJOBS ?= $(shell nproc)
CACHE    ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/soarmesh

# One setting for every step lets them share what they compile. Only race differs.
export CGO_ENABLED := 0

LINT_VERSION := v2.12.2
LINT         := $(CACHE)/golangci-lint-$(LINT_VERSION)/golangci-lint

# The linter caches findings by a file's content, but with its path. Each checkout
# needs its own cache, or it is shown another's findings without their exemptions.
export GOLANGCI_LINT_CACHE := $(CURDIR)/bin/.lint-cache

# Debian packages.
LAB_PACKAGES   := iperf3 iputils-ping iproute2
GUEST_PACKAGES := $(LAB_PACKAGES) qemu-system-x86 busybox-static xz-utils iw
TEST_PACKAGES  := $(GUEST_PACKAGES) gcc libc6-dev tshark
BENCH_PACKAGES := $(GUEST_PACKAGES) babeld batctl

# Go packages. The rest are state machines on one goroutine, which the race detector
# would only make several times slower.
CONCURRENT := ./daemon/... ./internal/control $(addprefix ./lab/internal/,live parallel remote world)
# These run long simulations, a lab or a browser.
SLOW := $(addprefix ./lab/internal/,baseline/etxunicast conformance crowd experiments/... linkstatetest live multicast wiresharktest world)

# Every package but those given.
except = $$($(GO) list ./... | grep -vxF "$$($(GO) list $(1))")

TEST_STEPS := lint unit race hwsim

.PHONY: build demo check test test-packages lint unit race hwsim fuzz bench clean
.NOTPARALLEL:

build:
	$(GO) build -o bin/ ./cmd/...

-include mk/*.mk

demo: build
	@scripts/need $(LAB_PACKAGES)
	@bin/soarlab up --bare -- true >/dev/null 2>&1 || scripts/need $(GUEST_PACKAGES)
	bin/soarlab demo

check: lint
	$(GO) test -vet=off $(call except,$(SLOW))

test: test-packages $(TEST_STEPS)

# Installing leaves the cores nearly idle, so the linter is built meanwhile.
test-packages:
	@$(MAKE) -s $(LINT) & scripts/need $(TEST_PACKAGES); status=$$?; wait $$! && exit $$status

lint: $(LINT)
	@files=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .); [ -z "$$files" ] || { echo "run gofmt on:" $$files; exit 1; }
	$(GO) build ./...
	$(GO) vet -tags hwsim ./...
	$(LINT) run --allow-serial-runners --build-tags hwsim ./...

unit: test-packages
	$(GO) test -vet=off $(call except,$(CONCURRENT))

race: test-packages
	CGO_ENABLED=1 $(GO) test -vet=off -race $(CONCURRENT)

# Each test boots a guest and runs there, where the race detector's cost would
# distort the medium's timing.
hwsim: test-packages
	$(GO) test -vet=off -tags hwsim -run '^TestHwsim' -count 1 -timeout 30m $(HWSIMFLAGS) \
		$$(grep -rl --include '*_test.go' '^func TestHwsim' . | xargs dirname | sort -u)

fuzz:
	@GO=$(GO) scripts/fuzz $(FUZZTIME) $(FUZZJOBS) '$(FUZZ)'

# A topology brings its own suite.
bench: build
	@scripts/need $(BENCH_PACKAGES)
	bin/soarlab bench $(if $(findstring --topology,$(BENCHFLAGS)),,--suite outdoors) $(BENCHFLAGS)

clean:
	rm -rf bin dist out

$(LINT):
	GOBIN=$(dir $@) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
