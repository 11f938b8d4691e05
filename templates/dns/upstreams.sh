# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- The servers that Unbound forwards to, and the resolv.conf that leads to Unbound ---

upstreams_file=/etc/unbound/unbound.conf.d/warrenctl-upstreams.conf
# The last resolv.conf that was not warrenctl's.
displaced=/var/lib/warrenctl/dns/displaced-resolv.conf
# Asks the next boot to take over resolv.conf, which an image's build still needs as it is.
handover=/var/lib/warrenctl/dns/take-over
resolv_conf_heading='# warrenctl manages the nameserver line: Unbound forwards to Consul and to the usual servers.'

is_own_resolv_conf() {
  read_resolv_conf /etc/resolv.conf
  [ "$nameservers" = ' 127.0.0.1' ] && [ -f "$displaced" ]
}

keep_displaced() { is_own_resolv_conf || cat /etc/resolv.conf >"$displaced" 2>/dev/null || :; }

# Sets $leased_servers and $leased_domains, from what the DHCP clients have handed over since the boot.
read_leases() {
  leased_servers='' leased_domains=''
  for lease in /run/warrenctl-*.lease; do
    read_resolv_conf "$lease"
    leased_servers=$leased_servers$nameservers
    set -f
    for name in $search_domains; do
      case "$leased_domains " in *" $name "*) ;; *) leased_domains="$leased_domains $name" ;; esac
    done
    set +f
  done
}

# Adds servers to $upstreams as Unbound spells them. Its own addresses and resolved's would make a loop.
add_upstreams() {
  set -f
  for server in $1; do
    server=${server%%#*}
    case $server in
      '['*']:'*) server=${server#?} && server=${server%%]*}@${server##*:} ;;
      *:*:*) ;;
      *:*) server=${server%:*}@${server#*:} ;;
    esac
    case $server in fe80:*%*) ;; *) server=${server%\%*} ;; esac
    case ${server%@53} in
      127.0.0.1 | ::1) was_local=true ;;
      127.0.0.53 | 127.0.0.54 | 0.0.0.0 | fe80:*[!0-9a-zA-Z:%._-]*) ;;
      fe80:*%*) upstreams="$upstreams $server" ;;
      *[!0-9a-fA-F:.@]*) ;;
      *) case "$upstreams " in *" $server "*) ;; *) upstreams="$upstreams $server" ;; esac ;;
    esac
  done
  set +f
}

# Sets $upstreams to the servers that the host would ask without warrenctl.
find_upstreams() {
  upstreams='' was_local=false
  read_resolver
  # An image must not learn the servers of the network that it was built in.
  [ "${mode:-}" != image ] || resolv_conf=unknown link_servers=
  case $resolv_conf in
    file)
      ! is_own_resolv_conf || read_resolv_conf "$displaced"
      listed=$nameservers
      read_leases
      add_upstreams "${leased_servers:-$listed}"
      ;;
    resolvconf)
      for record in /run/resolvconf/interface/* /etc/resolvconf/resolv.conf.d/base; do
        read_resolv_conf "$record"
        [ "${record##*/}" = lo.unbound ] || add_upstreams "$nameservers"
      done
      ;;
  esac
  add_upstreams "$global_servers"
  [ -n "$upstreams" ] || $was_local || add_upstreams "${link_servers:-$fallback_servers}"
}

# with_upstreams PATH TEXT: prints Unbound's forward zone for all other names.
with_upstreams() {
  find_upstreams
  if { $was_local && [ -z "$upstreams" ]; } ||
    grep -Els '^[[:space:]]*name:[[:space:]]*"?\."?[[:space:]]*(#|$)' /etc/unbound/unbound.conf "${1%/*}"/*.conf |
    grep -qvxF "$1"; then
    printf '%s\n' "$2" | head -n 1
    echo '# Unbound was set up here before, and resolves other names as it did.'
  elif [ -n "$upstreams" ]; then
    printf %s "$2"
    printf '  forward-addr: %s\n' $upstreams
  else
    printf %s "${2%%forward-zone:*}"
    printf '  %s\n' '# The host has no servers yet, and the root servers are not asked in their place.' 'local-zone: "." refuse'
  fi
}

# Prints resolv.conf with Unbound as its only server, since musl asks every server at once and takes the first answer.
with_local_server() {
  read_leases
  printf '%s\n' "$resolv_conf_heading" 'nameserver 127.0.0.1'
  [ -z "$leased_domains" ] || echo "search$leased_domains"
  grep -Esv "^[[:space:]]*(#|;|nameserver|${leased_domains:+search|domain|}\$)" /etc/resolv.conf || :
}
