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

dnsmasq_drop_in=/etc/dnsmasq.d/warrenctl.conf

# Sets $dnsmasq_pid and $dnsmasq_enabled for the service dnsmasq. NetworkManager, libvirt and LXD start others.
read_dnsmasq_service() {
  dnsmasq_pid=0 dnsmasq_enabled=false
  if [ -d /run/systemd/system ]; then
    for property in $(systemctl show -p MainPID -p UnitFileState dnsmasq 2>/dev/null); do
      case $property in MainPID=*) dnsmasq_pid=${property#*=} ;; *=enabled) dnsmasq_enabled=true ;; esac
    done
  else
    for link in /etc/runlevels/*/dnsmasq; do [ ! -L "$link" ] || dnsmasq_enabled=true; done
    # Debian's place, then Alpine's two. The last is also where a dnsmasq that was started by hand writes.
    for pid_file in /run/dnsmasq/dnsmasq.pid /run/openrc/options/dnsmasq/child_pid /run/dnsmasq.pid; do
      [ ! -s "$pid_file" ] || { read -r dnsmasq_pid <"$pid_file" || :; break; }
      [ -e /run/openrc/started/dnsmasq ] || break
    done
  fi
  [ -d "/proc/${dnsmasq_pid:-0}" ] || dnsmasq_pid=
}

# Sets $first_server to the first in resolv.conf, and $local_server to where that leads if it is a loopback address.
read_local_server() {
  first_server=${nameservers# } && first_server=${first_server%% *}
  local_server=$first_server
  if [ "$first_server" = 127.0.0.53 ]; then
    case $global_servers in ' 127.0.0.1' | ' 127.0.0.1 ::1' | ' ::1 127.0.0.1') local_server=127.0.0.1 ;; *) local_server= ;; esac
  fi
  case $local_server in ::1) ;; *[!0-9.]*) local_server= ;; 127.*.*.*) ;; *) local_server= ;; esac
}

# Prints the inodes of the UDP sockets that get what is sent to port 53 of $local_server.
local_sockets() {
  awk -v address="$local_server" '
    BEGIN {
      own = split(address, part, ".") == 4 ? sprintf("%02X%02X%02X7F|00000000", part[4], part[3], part[2]) : "0+01000000|000000000+"
    }
    $2 ~ "^(" own "):0035$" { print $10 }' /proc/net/udp /proc/net/udp6 2>/dev/null || :
}

dnsmasq_listens() {
  [ -n "$local_server" ] && [ -n "$dnsmasq_pid" ] || return 1
  descriptors=$(ls -l "/proc/$dnsmasq_pid/fd/" 2>/dev/null || :)
  for inode in $(local_sockets); do
    case $descriptors in *"socket:[$inode]"*) return 0 ;; esac
  done
  return 1
}

# After read_resolver: whether programs ask the service dnsmasq, or would if it were up and resolv.conf untouched.
dnsmasq_serves() {
  command -v dnsmasq >/dev/null || return 1
  read_dnsmasq_service
  read_local_server
  [ -n "$dnsmasq_pid" ] || $dnsmasq_enabled || return 1
  if [ -f "$dnsmasq_drop_in" ]; then
    [ -n "$local_server" ] || [ "$resolv_conf" != resolved ]
  elif [ -n "$dnsmasq_pid" ]; then
    dnsmasq_listens
  else
    [ -n "$local_server" ] && [ ! -s /var/lib/warrenctl/dns/ledger ] && [ -z "$(local_sockets)" ]
  fi
}
