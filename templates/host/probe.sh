# shellcheck shell=sh disable=SC2154
# --- Trying ports between hosts: with Perl, whose program is in $probe, or else with BusyBox ---

has_perl() { perl -MIO::Socket::IP -e 1 2>/dev/null; }

# listen_on ADDRESS [SERVICE]/PROTOCOL/PORT...: without Perl nothing listens, so only packets that are dropped will show.
# A service that keeps failing is about to be started again, and needs its ports then.
listen_on() {
  address=$1
  shift
  for wanted; do
    shift
    owner=${wanted%%/*}
    if [ -z "$owner" ] || ! service_failing "$owner"; then set -- "$@" "${wanted#*/}"; fi
  done
  if [ $# -gt 0 ] && has_perl; then perl -e "$probe" listen "$address" "$@" 9>&-; fi
}

try_with_busybox() {
  address=${1#*/} began=$(date +%s)
  if busybox nc -w 4 "${address%/*}" "${1##*/}" -e true >/dev/null 2>&1; then
    echo "$1 open"
  elif [ $(($(date +%s) - began)) -ge 3 ]; then
    echo "$1 silent"
  else
    echo "$1 refused"
  fi
}

# try_ports PROTOCOL/ADDRESS/PORT...
try_ports() {
  if has_perl; then
    perl -e "$probe" try "$@"
  elif busybox nc --help 2>&1 | grep -q -e '-e PROG'; then
    for target; do
      case $target in tcp/*) try_with_busybox "$target" & ;; esac
    done
    wait
  fi
}

# shellcheck disable=SC2010
has_no_sockets() { ! ls -l "/proc/$1/fd/" 2>/dev/null | grep -q socket; }

# stop_listening PID: returns once its ports are free again.
stop_listening() {
  grep -qs perl "/proc/$1/comm" && kill "$1" 2>/dev/null || return 0
  within 5 has_no_sockets "$1" || :
}
