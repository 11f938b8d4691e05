# shellcheck shell=sh disable=SC2154
# Prints what warrenctl needs to know about a host, a "name value" line each. Changes nothing.

if [ -r /etc/os-release ]; then
  # shellcheck source=/dev/null
  . /etc/os-release
fi
echo "os ${ID:-unknown}"
echo "release ${VERSION_ID:-${VERSION_CODENAME:-unknown}}"
echo "machine $(uname -m)"
echo "clock $(date +%s)"

if [ -d /run/systemd/system ]; then
  echo "systemd $(systemctl --version)"
elif command -v rc-service >/dev/null; then
  echo "openrc yes"
fi
for manager in apt-get apk; do
  if command -v "$manager" >/dev/null; then echo "packages $manager"; fi
done
if command -v dockerd >/dev/null; then echo "docker yes"; fi

read_resolver
echo "resolv_conf $resolv_conf"
echo "resolved $resolved"
if dnsmasq_serves; then
  if [ -n "$local_server" ]; then echo "dnsmasq $first_server"; else echo 'dnsmasq 127.0.0.1'; fi
fi
for client in udhcpc dhclient dhcpcd; do
  if command -v "$client" >/dev/null; then echo "dhcp $client"; fi
done

ip -o addr show 2>/dev/null | while read -r _ interface _ address rest; do
  case $rest in *'scope global'*) echo "address ${address%/*} $interface" ;; esac
done
ip route show 2>/dev/null | while read -r destination rest; do
  case $destination:$rest in default:*'dev '*) rest=${rest#*dev } && echo "route ${rest%% *}" ;; esac
done
grep -Ehos ':[0-9A-F]{4} [0-9A-F]+:0000 0A' /proc/net/tcp /proc/net/tcp6 | while read -r port _; do
  echo "listening $((0x${port#:}))"
done
echo "arrival ${WARRENCTL_SSH:-}"
if grep -Eiqs '^ *(AllowTcpForwarding +(no|remote)|DisableForwarding +yes)' /etc/ssh/sshd_config /etc/ssh/sshd_config.d/*.conf; then
  echo 'no_forwarding yes'
fi

for record in /var/lib/warrenctl/*/*.release; do
  if [ -f "$record" ] && read -r value _ <"$record"; then echo "installed ${record##*/} $value"; fi
done
for record in /var/lib/warrenctl/format /var/lib/warrenctl/*/cluster /var/lib/warrenctl/*/generation; do
  if [ -f "$record" ] && read -r value <"$record"; then echo "${record##*/} $value"; fi
done
