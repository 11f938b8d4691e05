#!/bin/sh
# Makes the choices that Ubuntu 26.04 makes, in a root of Debian testing. It runs inside that root.
set -eu

# replace FILE TARGET: a link takes the file's place, and an upgrade of its package leaves the link alone.
replace() {
  dpkg-divert --quiet --local --no-rename --divert "/usr/lib/replaced/${1##*/}" "$1"
  /usr/lib/cargo/bin/coreutils/ln -sf "$2" "$1"
}

mkdir /usr/lib/replaced
for tool in /usr/lib/cargo/bin/coreutils/*; do
  for file in "/usr/bin/${tool##*/}" "/usr/sbin/${tool##*/}"; do
    if grep -qxF "$file" /var/lib/dpkg/info/coreutils.list; then replace "$file" "$tool"; fi
  done
done
replace /usr/bin/sudo /usr/lib/cargo/bin/sudo
replace /usr/sbin/visudo /usr/lib/cargo/bin/visudo

systemctl --quiet disable ssh.service
systemctl --quiet enable ssh.socket
