# make dist ARCHES=arm64 VERSION=1.2.3
ARCHES ?= amd64 arm64 armv7 mipsle

TEST_PACKAGES += chromium

.PHONY: dist service

dist:
	GO=$(GO) VERSION=$(VERSION) packaging/build dist $(ARCHES)

# Installs the package in a guest that boots Debian's systemd.
service:
	@scripts/need $(GUEST_PACKAGES) mmdebstrap
	@[ -f $(CACHE)/debian-root.tar ] || scripts/debian-root $(CACHE)/debian-root.tar
	DEBIAN_ROOT=$(CACHE)/debian-root.tar $(GO) test -tags hwsim -run '^TestService' -count 1 -timeout 30m -v ./lab/internal/service
