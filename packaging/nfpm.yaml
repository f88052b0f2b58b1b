# packaging/build fills in the variables, and ROOT is the tree of files that it has staged.
name: soarmesh
version: ${PACKAGE_VERSION}
version_schema: none
arch: ${PACKAGE_ARCH}
maintainer: ${MAINTAINER}
section: net
priority: optional
description: ${DESCRIPTION}

overrides:
  deb:
    depends: [systemd | systemd-standalone-sysusers | systemd-sysusers]
    recommends: [iproute2, iputils-ping, iw, udev, wireless-regdb]
    suggests: [busybox-static, iperf3, qemu-system-x86, tshark, xz-utils]
    contents:
      - {src: "${ROOT}/usr", dst: /usr, type: tree, expand: true}
    scripts:
      postinstall: packaging/debian/postinst
      preremove: packaging/debian/prerm
      postremove: packaging/debian/postrm
  # OpenWrt has opkg up to release 24.10, and apk after it.
  ipk: &openwrt
    depends: [kmod-tun]
    contents:
      - {src: "${ROOT}/usr/bin/soard", dst: /usr/bin/soard, expand: true}
      - {src: soard, dst: /usr/bin/soarctl, type: symlink}
      - {src: "${ROOT}/usr/share/doc/soarmesh/*.gz", dst: /usr/share/doc/soarmesh/, expand: true}
      - {src: configs/soard.toml, dst: /etc/soard/soard.toml, type: config|noreplace, file_info: {mode: 0644}}
      - {src: packaging/openwrt/soard, dst: /etc/init.d/soard, file_info: {mode: 0755}}
      - {src: packaging/openwrt/keep, dst: /lib/upgrade/keep.d/soarmesh, file_info: {mode: 0644}}
    scripts:
      postinstall: packaging/openwrt/postinst
      preremove: packaging/openwrt/prerm
  apk:
    <<: *openwrt
    apk:
      scripts:
        postupgrade: packaging/openwrt/postinst

deb:
  compression: gzip
