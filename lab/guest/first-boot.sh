#!/bin/sh
# Turns a plain root file system into a lab host. It runs inside the host, before init.
set -eu
# shellcheck source=/dev/null
. /.lab/host.env
: "${NAME:?}" "${ADDRESS:?}" "${ADDRESS6:?}" "${GATEWAY:?}" "${RESOLVER:?}" "${SEARCH_DOMAIN:?}" "${DHCP:?}"

# put FILE LINE...
put() {
  file=$1
  shift
  mkdir -p "${file%/*}"
  rm -f "$file"
  printf '%s\n' "$@" >"$file"
}

set_identity() {
  put /etc/hostname "$NAME"
  put /etc/hosts '127.0.0.1 localhost' '::1 localhost' "127.0.1.1 $NAME"
  put /etc/machine-id "$(tr -d - </proc/sys/kernel/random/uuid)"
  echo CHECKPOINT_DISABLE=1 >>/etc/environment
}

allow_logins() {
  if command -v useradd >/dev/null; then useradd -m -s /bin/sh ops; else adduser -D -s /bin/sh ops; fi
  # Without PAM, sshd takes "!" for a locked account.
  sed -i -E 's/^(ops|root):!+:/\1:*:/' /etc/shadow
  put /etc/sudoers.d/ops 'ops ALL=(ALL:ALL) NOPASSWD: ALL'
  chmod 440 /etc/sudoers.d/ops
  put /root/.ssh/authorized_keys "$(cat /.lab/operator.pub)"
  put /home/ops/.ssh/authorized_keys "$(cat /.lab/operator.pub)"
  chown -R ops:ops /home/ops
  rm -f /etc/ssh/ssh_host_*
}

use_lab_services() {
  mkdir -p "/etc/docker/certs.d/$GATEWAY"
  cp /.lab/registry.crt "/etc/docker/certs.d/$GATEWAY/ca.crt"
  [ -n "${PACKAGES:-}" ] || return 0
  rm -f /etc/apt/sources.list.d/*
  put /etc/apt/sources.list "deb [trusted=yes] $PACKAGES ./"
}

# The lab's resolver stands in for the root servers, and signs nothing.
confine_unbound() {
  put /etc/unbound/lab.hints '. 3600000 NS root.lab.' "root.lab. 3600000 A $RESOLVER"
  put /etc/unbound/unbound.conf.d/lab.conf 'server:' '  root-hints: /etc/unbound/lab.hints'
  command -v dpkg-divert >/dev/null || return 0
  put /etc/default/unbound ROOT_TRUST_ANCHOR_UPDATE=false
  anchor=/etc/unbound/unbound.conf.d/root-auto-trust-anchor-file.conf
  dpkg-divert --quiet --local --rename --divert "$anchor.off" "$anchor"
}

# A lab host has no kernel package, from which Nomad would learn that bridges are built in.
describe_kernel() { put "/lib/modules/$(uname -r)/modules.builtin" kernel/net/bridge/bridge.ko; }

set_up_netplan() {
  put /etc/netplan/50-lab.yaml 'network:' '  version: 2' '  ethernets:' '    eth0:' \
    '      dhcp4: true' '      dhcp4-overrides: { use-domains: true }' \
    "      addresses: ['$ADDRESS6/64']" '      accept-ra: false' '      ignore-carrier: true'
  chmod 600 /etc/netplan/50-lab.yaml
  # A container has no udev to tell.
  put /etc/systemd/system/netplan-configure.service.d/lab.conf '[Service]' ExecStartPost=
}

set_up_networkd() {
  put /etc/systemd/network/eth0.network '[Match]' Name=eth0 \
    '[Network]' DHCP=ipv4 "Address=$ADDRESS6/64" IPv6AcceptRA=no IgnoreCarrierLoss=yes '[DHCP]' UseDomains=yes
}

set_up_systemd() {
  if command -v netplan >/dev/null; then set_up_netplan; else set_up_networkd; fi
  put /etc/systemd/system.conf.d/lab.conf '[Manager]' 'DefaultEnvironment=CHECKPOINT_DISABLE=1 GOMAXPROCS=1'
  ln -sf ../run/systemd/resolve/stub-resolv.conf /etc/resolv.conf
  systemctl --quiet enable systemd-networkd systemd-resolved
  systemctl --quiet mask console-getty.service apt-daily.timer apt-daily-upgrade.timer
}

set_up_openrc() {
  if [ "$DHCP" = static ]; then
    put /etc/resolv.conf "search $SEARCH_DOMAIN" "nameserver $RESOLVER"
    set -- 'iface eth0 inet static' "  address $ADDRESS" '  netmask 255.255.255.0' "  gateway $GATEWAY"
  else
    put /etc/resolv.conf '# No lease yet'
    set -- 'iface eth0 inet dhcp'
    # Debian's ifup lets udhcpc give up after nine seconds, which a busy machine can take. Alpine's lets it go on.
    if [ "$DHCP" = udhcpc ] && [ -f /etc/debian_version ]; then
      set -- 'iface eth0 inet manual' '  up udhcpc -b -p /run/udhcpc.eth0.pid -i eth0'
    fi
  fi
  put /etc/network/interfaces 'auto lo' 'iface lo inet loopback' 'auto eth0' "$@"
  # Probing the address and waiting for a router would add seconds to each boot.
  if [ -f /etc/dhcpcd.conf ]; then printf '%s\n' noarp noipv6rs nodelay >>/etc/dhcpcd.conf; fi
  printf '%s\n' 'rc_sys="lxc"' 'export CHECKPOINT_DISABLE=1 GOMAXPROCS=1' >>/etc/rc.conf
  [ -e /sys/fs/cgroup/cgroup.controllers ] || echo rc_cgroup_mode=legacy >>/etc/rc.conf
  sed -i /getty/d /etc/inittab
  if [ -f /etc/debian_version ]; then
    imitate_alpine
  else
    rc-update add networking boot
    rc-update add sshd default
  fi
}

# /usr/local/sbin leads the PATH of sudo and of root, and /usr/local/bin that of other logins. dpkg uses neither.
imitate_alpine() {
  for applet in $(busybox --list); do
    case $applet in
      init | halt | poweroff | reboot | getty | login | su | start-stop-daemon) ;;
      dpkg* | ifup | ifdown | udhcpc | run-parts | mount | umount) ;;
      *) set -- "$@" "$applet" ;;
    esac
  done
  for applet in "$@"; do
    ln -s /usr/bin/busybox "/usr/local/sbin/$applet"
    ln -s /usr/bin/busybox "/usr/local/bin/$applet"
  done
  ln -sf busybox /usr/bin/sh
  # shellcheck disable=SC2016 # OpenRC expands it.
  echo 'PATH=/usr/local/sbin:$PATH' >>/etc/rc.conf
  # Debian's clearing of /tmp at boot needs GNU find.
  echo 'find() { /usr/bin/find "$@"; }' >>/lib/init/bootclean.sh
  # Services written for Alpine ask for these two by name.
  put /etc/init.d/net '#!/sbin/openrc-run' 'depend() { need networking; }' 'start() { :; }'
  put /etc/init.d/localmount '#!/sbin/openrc-run' 'depend() { need mountall.sh; }' 'start() { :; }'
  chmod 755 /etc/init.d/net /etc/init.d/localmount
  if [ "$DHCP" = udhcpc ]; then install -m 755 /.lab/udhcpc.sh /etc/udhcpc/default.script; fi
}

set_identity
allow_logins
use_lab_services
confine_unbound
describe_kernel
if [ -x /sbin/openrc ]; then set_up_openrc; else set_up_systemd; fi
