#!/bin/sh
# Stands in for Alpine's udhcpc script, whose settings Debian's lacks: RESOLV_CONF in /etc/udhcpc/udhcpc.conf
# ("no" leaves the file alone), and executable hooks in /etc/udhcpc/pre-EVENT/ and post-EVENT/.
# shellcheck disable=SC2154 # udhcpc passes the lease in the environment.

RESOLV_CONF=/etc/resolv.conf
# shellcheck source=/dev/null
if [ -f /etc/udhcpc/udhcpc.conf ]; then . /etc/udhcpc/udhcpc.conf; fi

hooks() {
  for hook in "/etc/udhcpc/$1"/*; do
    if [ -f "$hook" ] && [ -x "$hook" ]; then "$hook"; fi
  done
}

write_resolvers() {
  case $RESOLV_CONF in no | NO | -) return ;; esac
  {
    echo "search ${search:-$domain}"
    for server in $dns; do echo "nameserver $server"; done
  } >"$RESOLV_CONF.new"
  mv "$RESOLV_CONF.new" "$RESOLV_CONF"
}

hooks "pre-$1"
case $1 in
  deconfig)
    ip -4 address flush dev "$interface"
    ip link set "$interface" up
    ;;
  bound | renew)
    ip -4 address show dev "$interface" | grep -q " $ip/" || ip address add "$ip/$mask" dev "$interface"
    ip route replace default via "$router" dev "$interface"
    write_resolvers
    ;;
esac
hooks "post-$1"
