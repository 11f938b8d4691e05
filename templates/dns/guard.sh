# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- A change to DNS undoes itself if it fails, or if names that resolved before no longer do ---

dns_services='warrenctl-dns unbound systemd-resolved'

# expect_resolver RESOLV_CONF [links]: refuses a host that resolves names otherwise than these steps take for granted.
expect_resolver() {
  planning && return
  read_resolver
  cure='Nothing was changed. Run "warrenctl apply dns", which looks at the host first.'
  [ "$mode" = image ] || [ "$resolv_conf" = "$1" ] ||
    fail "These steps are for a resolv.conf of the kind \"$1\", but this host's is \"$resolv_conf\"." "$cure"
  case ${2:-}:$resolved:$mode in
    links:global:* | links:bare:apply) fail "systemd-resolved does not have its servers from its links alone, so Consul would displace them." "$cure" ;;
  esac
  case $resolv_conf:$stub_listener in
    resolved:no | resolved:false | resolved:off | resolved:0)
      fail 'systemd-resolved has DNSStubListener off, so programs cannot ask it.' 'Nothing was changed. Switch it on.'
      ;;
  esac
  case $over_tls in
    yes | true | on | 1) fail 'systemd-resolved insists on DNSOverTLS, which Consul does not speak.' 'Nothing was changed. Set it for each link instead.' ;;
  esac
}

# expect_port_53 ADDRESSES
expect_port_53() {
  [ "$mode" = apply ] || return 0
  holder=$(port_53_holder "$1")
  [ -z "$holder" ] || fail "Port 53 is taken by $holder." "Nothing was changed. Stop it, or bind it to an address other than loopback."
}

# begin_guard PATHS NAME...: notes these files, the services and which of the names resolve.
begin_guard() {
  [ "$mode" = apply ] || return 0
  guarded_paths=$1
  shift
  resolved_before=$(resolving "$@")
  snapshot=$(mktemp -d /run/warrenctl-guard.XXXXXX)
  cp -a "$home" "$snapshot/records"
  for path in $guarded_paths; do keep "$path" "$snapshot/files"; done
  were=
  for name in $dns_services; do
    read_service "$name"
    were="$were$name running $running$nl$name enabled $enabled$nl"
  done
  trap roll_back EXIT
  trap 'exit 1' INT TERM
}

roll_back() {
  trap '' INT TERM
  set +e
  discard_staged
  {
    for name in $dns_services; do
      has_line "$were" "$name running true" || control_service stop "$name"
      has_line "$were" "$name enabled true" || disable_service "$name"
    done
    for path in $guarded_paths; do restore "$path" "$snapshot/files"; done
    printf %s "$ledger" | sed -n 's/^directory //p' | sort -r | xargs rmdir
    rm -rf "$home"
    mv "$snapshot/records" "$home"
    (reload_init)
    for name in $dns_services; do
      ! has_line "$were" "$name enabled true" || enable_service "$name"
      ! has_line "$were" "$name running true" || control_service restart "$name"
    done
    [ "$resolv_conf" != resolvconf ] || resolvconf -u
    rm -rf "$snapshot"
  } >/dev/null 2>&1 9>&-
  echo 'The host has put its previous DNS settings back.' >&2
  exit 1
}

all_still_resolve() {
  resolved_now=$(resolving $resolved_before)
  for lost in $resolved_before; do has_line "$resolved_now" "$lost" || return 1; done
}

end_guard() {
  [ "$mode" = apply ] || return 0
  within 6 all_still_resolve || fail "$lost resolved before the change, but not after it. Check the dns section, above all its upstreams."
  trap discard_staged EXIT
  rm -rf "$snapshot"
}
