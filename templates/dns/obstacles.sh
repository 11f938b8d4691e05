# shellcheck shell=sh disable=SC2154
# --- What keeps a host from resolving Consul's names, and can be seen before anything changes ---

# expect_resolver RESOLV_CONF [links]: refuses a host that resolves names otherwise than these steps take for granted.
expect_resolver() {
  read_resolver
  cure='Run "warrenctl apply dns", which looks at the host first.'
  [ "$mode" = image ] || [ "$resolv_conf" = "$1" ] ||
    obstacle dns.resolver "These steps are for a resolv.conf of the kind \"$1\", but this host's is \"$resolv_conf\"." "$cure"
  case ${2:-}:$resolved:$mode in
    links:global:* | links:bare:apply)
      obstacle dns.resolver 'systemd-resolved does not have its servers from its links alone, so Consul would displace them.' "$cure"
      ;;
  esac
  expect_stub
}

# After read_resolver.
expect_stub() {
  in_settings='from /etc/systemd/resolved.conf or its drop-ins, then restart systemd-resolved.'
  case $resolv_conf:$stub_listener in
    resolved:no | resolved:false | resolved:off | resolved:0)
      obstacle dns.stub-listener 'systemd-resolved has DNSStubListener off, so programs cannot ask it.' "Remove that setting $in_settings"
      ;;
  esac
  case $over_tls in
    yes | true | on | 1)
      obstacle dns.over-tls 'systemd-resolved insists on DNSOverTLS, which Consul does not speak.' \
        "Set it for each link instead. Remove it $in_settings"
      ;;
  esac
}

# expect_port_53 ADDRESSES
expect_port_53() {
  [ "$mode" != image ] || return 0
  holder=$(port_53_holder "$1")
  [ -n "$holder" ] || return 0
  cure='Stop it, or bind it to an address other than loopback.'
  if [ "$holder" = dnsmasq ]; then
    if dnsmasq_serves && [ -n "$dnsmasq_pid" ]; then
      cure='It serves this host, so set dns.method to dnsmasq. Or stop and disable it, and set dns.upstreams.'
    elif [ -n "$dnsmasq_pid" ]; then
      cure='To use it, make 127.0.0.1 the first server in /etc/resolv.conf. Or give it bind-interfaces and except-interface=lo.'
    else
      holder='a dnsmasq that the service dnsmasq did not start'
      cure="$cure If it is NetworkManager's, remove dns=dnsmasq from NetworkManager's settings."
    fi
  fi
  obstacle dns.port-53 "Port 53 is taken by $holder." "$cure"
}

# expect_replaceable ID PATH: a new version of a file is renamed into its place.
expect_replaceable() {
  [ "$mode" != image ] && [ -f "$2" ] && [ ! -L "$2" ] || return 0
  if grep -qF " $2 " /proc/mounts; then
    obstacle "$1" "$2 is a mount point, so it cannot be replaced." \
      "Run \"umount $2\", write the file anew, and keep whatever mounted it from doing so at the next boot."
  elif ! { true <>"$2"; } 2>/dev/null; then
    obstacle "$1" "$2 is immutable, so it cannot be replaced." "Run \"chattr -ia $2\"."
  fi
}

# One that is locked as warrenctl wrote it can stay so.
expect_own_resolv_conf() {
  [ -f /etc/resolv.conf ] || return 0
  read_file /etc/resolv.conf
  [ "$text" = "$(with_local_server)$nl" ] || expect_replaceable dns.resolv-conf-locked /etc/resolv.conf
}
