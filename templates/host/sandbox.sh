# shellcheck shell=sh
# The first process of new mount, network and process namespaces. It starts an agent that can write only to a copy of its
# data, and reaches no other program or host. Everything in there ends with it.
set -eu
copy=$1 folder=$2 command=$3 port=$4 deadline=$(($(date +%s) + $5)) addresses=$6 route=$7 scratch=$8

mount --make-rprivate /
mount -t proc proc /proc
points=$(awk '$2 !~ /^\/(proc|dev)(\/|$)/ { print $2 }' /proc/mounts)
for point in $points; do mount -o remount,bind,ro "$point" 2>/dev/null || :; done
awk '$2 == "/" { options = $4 } END { exit options !~ /^ro(,|$)/ }' /proc/mounts
mount -o bind "$copy" "$folder"
mount -o remount,bind,rw "$folder"
# Without control groups, Nomad leaves those of its running tasks alone.
while umount -l /sys/fs/cgroup 2>/dev/null; do :; done
logs=$(find /var/log -type d)
# That also hides the sockets of Docker and of the init system.
for point in /run /tmp /var/log $scratch; do
  [ ! -d "$point" ] || mount -t tmpfs tmpfs "$point"
done
echo "$logs" | while read -r path; do mkdir -p "$path" && chmod 1777 "$path"; done

# The host's own names and addresses, on links that lead nowhere.
ip link set lo up
echo "$addresses" | while read -r link address; do
  { ip link add "$link" type veth || ip link add "$link" type bridge; ip addr add "$address" dev "$link"; } 2>/dev/null || :
done
for link in $(ip -o link show | awk -F '[:@ ]+' '{ print $2 }'); do ip link set "$link" up 2>/dev/null || :; done
[ -z "$route" ] || ip route add default dev "$route" 2>/dev/null || :

{
  status=0
  su -s /bin/sh -c "exec $command" "$(stat -L -c %U "$folder")" >&2 || status=$?
  echo "$status" >/run/ended
} </dev/null &

while [ "$(date +%s)" -le "$deadline" ] && [ ! -s /run/ended ]; do
  if grep -Eqs ":$(printf %04X "$port") [0-9A-F]+:0000 0A" /proc/net/tcp /proc/net/tcp6; then
    sleep 1
    [ -s /run/ended ] || { echo listens && exit; }
  fi
  sleep 0.1 2>/dev/null || sleep 1
done
# One that was killed, as for lack of memory, has said nothing of its data.
if grep -qsvx 137 /run/ended; then echo ends; fi
