# make dist ARCHES=arm64 VERSION=1.2.3
ARCHES ?= amd64 arm64 armv7 armv6 mips mipsle

TEST_PACKAGES += chromium

.PHONY: dist lintian mips service

dist:
	GO=$(GO) CACHE=$(CACHE) VERSION=$(VERSION) packaging/build dist $(ARCHES)

# Fails on any error in the packages in dist but that of static linking.
lintian:
	@scripts/need lintian
	lintian --fail-on error --suppress-tags statically-linked-binary dist/*.deb

# Big-endian and 32 bits wide, with no floating point: the build most unlike the developer's.
MIPS       := GOOS=linux GOARCH=mips GOMIPS=softfloat
MIPS_LIMIT := 4000000
MIPS_TEST  := $(MIPS) $(GO) test -trimpath -vet=off -exec qemu-mips -timeout 60m
MIPS_UNITS := ./wire/... ./mesh $(addprefix ./internal/,node pacing radiotap survey) ./daemon/internal/nl80211 ./daemon/internal/rawio
# Emulation is slow, so these are the shorter of the node's simulations. MIPS_RUN=. takes them all.
MIPS_RUN   ?= HostIsTold|LongestAccepted|TwoClaims|Trace|Rotating|BadReload|BadFrame|DefaultAddress|LosingOne|ReportedAsFailed|Chaos

mips:
	@scripts/need qemu-user xz-utils
	$(MIPS) $(GO) build -trimpath -ldflags -s -o bin/mips/ ./cmd/soard
	@size=$$(xz -9 -c bin/mips/soard | wc -c); echo "bin/mips/soard is $$size bytes after xz -9, of at most $(MIPS_LIMIT)"; [ $$size -le $(MIPS_LIMIT) ]
	$(MIPS_TEST) $(MIPS_UNITS)
	$(MIPS_TEST) ./lab/internal/nodetest -run '$(MIPS_RUN)' -chaos 1

# Installs the package in a guest that boots Debian's systemd.
service:
	@scripts/need $(GUEST_PACKAGES) mmdebstrap
	@[ -f $(CACHE)/debian-root.tar ] || scripts/debian-root $(CACHE)/debian-root.tar
	DEBIAN_ROOT=$(CACHE)/debian-root.tar $(GO) test -tags hwsim -run '^TestService' -count 1 -timeout 30m -v ./lab/internal/service
