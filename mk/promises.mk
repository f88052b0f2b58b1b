# The commits that have been released. Each must keep working with this checkout.
RELEASES := 88ea9f2

APIDIFF_VERSION := v0.0.0-20261211212107-2c960c75c82f
APIDIFF         := $(CACHE)/apidiff-$(APIDIFF_VERSION)/apidiff
RELEASE_DIRS    := $(RELEASES:%=$(CACHE)/releases/%)

TEST_STEPS += promises

.PHONY: promises

promises: build $(RELEASE_DIRS:=/exported)
	@scripts/need $(LAB_PACKAGES)
	RELEASE_DIRS='$(RELEASE_DIRS)' APIDIFF=$(APIDIFF) $(GO) test -vet=off -count 1 $(PROMISESFLAGS) ./lab/internal/promises

# One of the guests has a released daemon in its mesh.
hwsim: export RELEASE_DIRS := $(RELEASE_DIRS)
hwsim: $(RELEASE_DIRS:=/exported)

$(CACHE)/releases/%/exported: $(APIDIFF)
	GO=$(GO) scripts/release $* $(@D) $(APIDIFF)

$(APIDIFF):
	GOBIN=$(dir $@) $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
