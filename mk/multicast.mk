# The multicast test on hwsim resolves a name through Avahi. Installing it would
# announce this machine on its network, so it is only unpacked, for the guest.
AVAHI := $(CACHE)/avahi-daemon

TEST_PACKAGES += libavahi-core7 libcap2 libdaemon0 libdbus-1-3 libexpat1

hwsim: export PATH := $(PATH):$(AVAHI)/usr/sbin
hwsim: $(AVAHI)

$(AVAHI): | test-packages
	@scripts/unpack avahi-daemon $@
