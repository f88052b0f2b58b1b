# The multicast test on hwsim resolves a name through Avahi.
TEST_PACKAGES += avahi-daemon
