# make demo and make test install what they lack. Files in mk/ add targets, and
# may append to TEST_PACKAGES and TEST_STEPS.

GO       ?= go
FUZZTIME ?= 10s
FUZZJOBS ?= $(shell nproc)
CACHE    ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/soarmesh

LINT_VERSION := v2.12.2
LINT         := $(CACHE)/golangci-lint-$(LINT_VERSION)/golangci-lint

# Debian packages.
LAB_PACKAGES   := iperf3 iputils-ping iproute2
GUEST_PACKAGES := $(LAB_PACKAGES) qemu-system-x86 busybox-static xz-utils iw
TEST_PACKAGES  := $(GUEST_PACKAGES) gcc libc6-dev tshark babeld batctl
BENCH_PACKAGES := $(GUEST_PACKAGES) babeld batctl

TEST_STEPS := lint unit hwsim

.PHONY: build demo test test-packages lint unit hwsim fuzz bench clean
.NOTPARALLEL:

build:
	CGO_ENABLED=0 $(GO) build -o bin/ ./cmd/...

-include mk/*.mk

demo: build
	@scripts/need $(LAB_PACKAGES)
	@bin/soarlab up --bare -- true >/dev/null 2>&1 || scripts/need $(GUEST_PACKAGES)
	bin/soarlab demo

test: $(TEST_STEPS)

test-packages:
	@scripts/need $(TEST_PACKAGES)

lint: test-packages $(LINT)
	@files=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .); [ -z "$$files" ] || { echo "run gofmt on:" $$files; exit 1; }
	$(GO) build ./...
	$(GO) vet -tags hwsim ./...
	$(LINT) run --allow-serial-runners --build-tags hwsim ./...

unit: test-packages
	$(GO) test -race ./...

# Each test boots a guest and runs there, where the race detector's cost would
# distort the medium's timing.
hwsim: test-packages
	$(GO) test -tags hwsim -run '^TestHwsim' -count 1 -timeout 15m $(HWSIMFLAGS) \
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
