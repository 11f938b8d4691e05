# shellcheck shell=sh disable=SC2034
# --- How this host resolves names. What warrenctl itself wrote does not count ---

# each_setting FUNCTION FILE...: calls the function with each key and value, in INI files or those like resolv.conf.
each_setting() {
  visit=$1
  shift
  for settings; do
    [ -f "$settings" ] || continue
    case $settings in */resolved.conf.d/*warrenctl*) continue ;; esac
    while IFS='= 	' read -r key value || [ -n "$key" ]; do "$visit" "$key" "$value"; done <"$settings"
  done
}

# Lists add up, and an empty value empties them.
note_resolved_setting() {
  case $1 in
    DNS) global_servers=${2:+$global_servers $2} ;;
    FallbackDNS) fallback_servers=${2:+$fallback_servers $2} ;;
    Domains) global_domains=$2 ;;
    DNSStubListener) stub_listener=$2 ;;
    DNSOverTLS) over_tls=$2 ;;
  esac
}

note_link_setting() {
  case $1 in DNS | SERVERS) link_servers=$link_servers${2:+ $2} ;; esac
}

note_resolv_conf_line() {
  case $1 in
    nameserver) nameservers="$nameservers ${2%%[ 	#;]*}" ;;
    search | domain) search_domains=$2 ;;
  esac
}

# read_resolv_conf FILE: sets $nameservers, each after a space, and $search_domains.
read_resolv_conf() {
  nameservers='' search_domains=''
  each_setting note_resolv_conf_line "$1"
}

# Sets $resolv_conf to who writes that file, and $resolved to where systemd-resolved has its servers from.
read_resolver() {
  resolv_conf_target=
  [ ! -L /etc/resolv.conf ] || resolv_conf_target=$(readlink /etc/resolv.conf)
  read_resolv_conf /etc/resolv.conf
  case $resolv_conf_target:$nameservers in
    */resolvconf/*) resolv_conf=resolvconf ;;
    */systemd/* | *': 127.0.0.53') resolv_conf=resolved ;;
    *) resolv_conf='file' ;;
  esac

  resolved=off global_servers='' fallback_servers='' global_domains='' link_servers='' stub_listener=yes over_tls=no
  if [ "$resolv_conf" != resolved ]; then
    [ -d /run/systemd/resolve ] && systemctl -q is-active systemd-resolved || return 0
  fi
  each_setting note_resolved_setting /etc/systemd/resolved.conf /usr/lib/systemd/resolved.conf.d/*.conf \
    /run/systemd/resolved.conf.d/*.conf /etc/systemd/resolved.conf.d/*.conf
  each_setting note_link_setting /run/systemd/netif/state /run/systemd/resolve/netif/*
  if [ -n "$global_servers$global_domains" ]; then
    resolved=global
  elif [ -n "$link_servers" ]; then
    resolved=links
  else
    resolved=bare
  fi
}
