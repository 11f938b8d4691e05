# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- Steps on files and services that are not warrenctl's alone ---

# block_first and block_last PATH TEXT: print the file with the text as a marked block.
block_first() { printf '%s\n%s%s\n' "$block_begins" "$2" "$block_ends" && without_block "$1"; }
block_last() { without_block "$1" && printf '%s\n%s%s\n' "$block_begins" "$2" "$block_ends"; }

# Older packages of Unbound do not read their folder of drop-ins.
with_include() {
  if without_block "$1" | grep -Eq '^[[:space:]]*include.*/unbound\.conf\.d/\*'; then cat "$1"; else block_last "$@"; fi
}

# Debian starts a new Unbound at once, before it knows whom to ask.
install_unbound() {
  package_installed unbound && return
  ensure_packages unbound 'unbound-openrc?'
  planning && return
  { control_service stop unbound || :; disable_service unbound || :; } >/dev/null 2>&1 9>&-
}

# retire SERVICE PATH...: takes back what another method needed. A service that ran before warrenctl runs on.
retire() {
  retired=$1
  shift
  if known started "$retired"; then
    report stop service "$retired"
    planning || control_service stop "$retired" >/dev/null 2>&1 9>&- || :
  fi
  planning || ! known enabled "$retired" || disable_service "$retired" >/dev/null 2>&1 || :
  release "$@"
  $released || return 0
  planning || reload_init
  read_service "$retired"
  if $running && ! known started "$retired"; then
    report restart service "$retired"
    [ "$mode" != apply ] || quietly control_service restart "$retired"
  fi
  planning || forget "started $retired${nl}enabled $retired${nl}restart $retired"
}

# Sets $loaders to the files of dnsmasq's own in which warrenctl has named its drop-in.
read_loaders() {
  loaders=
  case $nl$ledger in *"${nl}loader "*) loaders=$(printf %s "$ledger" | sed -n 's/^loader //p') ;; esac
}

# unload_command PATH: prints the command that takes warrenctl's lines out of such a file, and leaves the rest.
unload_command() {
  case $1 in
    */warrenctl.conf) echo "rm -f $1" ;;
    *) echo "[ ! -f $1 ] || sed -i '/^$block_begins/,/^$block_ends/d' $1" ;;
  esac
}

# retire_dnsmasq PATH...
retire_dnsmasq() {
  read_loaders
  for path in $loaders; do
    unload=$(unload_command "$path")
    report run task "$unload"
    planning || { quietly eval "$unload" && forget "loader $path${nl}undo $unload"; }
  done
  retire dnsmasq "$@"
}

# spare_service NAME: even where warrenctl had to start the host's own resolver, destroy must leave it running.
spare_service() {
  ! planning && known started "$1" || return 0
  remember restart "$1"
  forget "started $1"
}

# mend_network PROGRAM: brings back rules and addresses that something has removed.
mend_network() {
  [ "$mode" != image ] && $running && [ -z "$pending" ] && ! "$1" check >/dev/null 2>&1 || return 0
  report restart service warrenctl-dns
  planning || quietly control_service restart warrenctl-dns
}

# A link to resolved's list of upstream servers lets programs pass resolved by.
use_stub() {
  [ -L /etc/resolv.conf ] || return 0
  case $(readlink /etc/resolv.conf) in */run/systemd/resolve/resolv.conf) ;; *) return 0 ;; esac
  report update link /etc/resolv.conf
  planning && return
  stage /etc/resolv.conf
  ln -s ../run/systemd/resolve/stub-resolv.conf "$new"
  commit
}

# take_resolv_conf PATH TEXT: prints resolv.conf as it should be, and keeps the servers that it displaces.
take_resolv_conf() {
  if [ "$mode" = image ] && ! is_own_resolv_conf; then
    cat "$1" 2>/dev/null || :
  else
    planning || keep_displaced
    with_local_server
  fi
}

hand_over_at_boot() {
  [ "$mode" = image ] && ! is_own_resolv_conf || return 0
  known file /etc/resolv.conf || keep /etc/resolv.conf "$home/original"
  remember file /etc/resolv.conf
  : >"$handover"
}

# resolvconf copies its head file only when it is told to.
update_resolvconf() {
  [ "$mode" != image ] || return 0
  read_file /etc/resolvconf/resolv.conf.d/head
  head=$text
  [ ! -f /etc/resolv.conf ] || read_file /etc/resolv.conf
  case $text in "$head"*) return 0 ;; esac
  report run task 'resolvconf -u'
  planning || quietly resolvconf -u
}

# After `release`, for a method that writes no head file.
drop_from_resolvconf() {
  $released && [ "$mode:$resolv_conf" = apply:resolvconf ] || return 0
  # Debian's hook for Unbound fails while that is stopped, after resolv.conf has been written.
  resolvconf -u >/dev/null 2>&1 9>&- || :
}

# on_destroy COMMAND
on_destroy() { planning || remember undo "$1"; }
