#!/bin/sh
# The first process of a host. It does what a boot loader and cloud-init would, then becomes the real init.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin

if [ ! -e /etc/lab-host ]; then
  sh /.lab/first-boot.sh
  touch /etc/lab-host
fi
# At every boot, since the disk may be a copy of another lab's.
cp -p /.lab/ssh_host_* /etc/ssh/

# systemd-nspawn mounts version 1 controllers read-only, but Docker and Nomad make groups in them.
while read -r _ folder type _; do
  if [ "$type" = cgroup ]; then mount -o remount,bind,rw "$folder"; fi
done </proc/mounts

if [ -x /lib/systemd/systemd ] && [ ! -x /sbin/openrc ]; then
  # From 256, systemd boots on a machine with version 1 control groups only when told to.
  [ -e /sys/fs/cgroup/cgroup.controllers ] ||
    set -- systemd.unified_cgroup_hierarchy=0 SYSTEMD_CGROUP_ENABLE_LEGACY_FORCE=1
  exec /lib/systemd/systemd "$@"
fi
exec /sbin/init
