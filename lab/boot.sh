#!/bin/sh
# Runs one host until it powers off: boot.sh FOLDER GROUP...
# The host's mounts and links are made in namespaces of its own, so they vanish with its last process.
set -eu

folder=$1
shift
# shellcheck source=/dev/null
. "$folder/seed/host.env"
: "${NAME:?}" "${NAMESPACE:?}" "${LINK:?}" "${MAC:?}" "${ADDRESS6:?}" "${ROOT:?}"

join_groups() {
  for group in "$@"; do echo $$ >"$group/cgroup.procs"; done
}

plug_in() {
  ip -netns "$NAMESPACE" link delete "$LINK" 2>/dev/null || true
  ip link add eth0 address "$MAC" type veth peer name "$LINK" netns "$NAMESPACE"
  ip -netns "$NAMESPACE" link set "$LINK" master bridge0 up
  echo 1 >/proc/sys/net/ipv6/conf/eth0/keep_addr_on_down
  echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad
  ip address add "$ADDRESS6/64" dev eth0
}

mount_root() {
  # "volatile" makes fsync free. Its marker guards against a crash of the machine, which no lab survives anyway.
  rm -rf "$folder/work"
  mkdir -p "$folder/upper" "$folder/work" "$folder/root" "$folder/docker"
  mount -t overlay overlay -o "volatile,lowerdir=$ROOT,upperdir=$folder/upper,workdir=$folder/work" "$folder/root"
}

# From 258, systemd needs version 2 control groups. On a hybrid machine they have no controllers, so limits do not hold.
choose_groups() {
  for library in "$ROOT"/usr/lib/*/systemd/libsystemd-shared-*.so; do
    version=${library##*-shared-}
    if [ -e "$library" ] && [ "${version%%[!0-9]*}" -ge 258 ]; then export SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1; fi
  done
}

boot() {
  # Docker's overlay2 cannot stand on an overlay, so its folder is a plain one.
  SYSTEMD_NSPAWN_API_VFS_WRITABLE=network SYSTEMD_NSPAWN_LOCK=0 exec systemd-nspawn \
    --quiet --register=no --keep-unit --console=read-only \
    --directory="$folder/root" --machine="$NAMESPACE-$LINK" --hostname="$NAME" \
    --resolv-conf=off --timezone=off --link-journal=no \
    --capability=CAP_NET_ADMIN,CAP_IPC_LOCK --system-call-filter='@keyring bpf' \
    --bind-ro="$folder/seed:/.lab" --bind="$folder/docker:/var/lib/docker" \
    /bin/sh /.lab/init.sh
}

if [ "${1:-}" = --once ]; then
  shift
  join_groups "$@"
  plug_in
  mount_root
  choose_groups
  boot
fi

# systemd-nspawn ends with 133 when the host asks to reboot. Each boot gets new groups, as a real one does.
status=133
while [ "$status" = 133 ]; do
  for group in "$@"; do find "$group" -mindepth 1 -depth -type d -delete; done
  status=0
  nsenter --net="/run/netns/$NAMESPACE" unshare --net --mount sh "$0" "$folder" --once "$@" || status=$?
done
