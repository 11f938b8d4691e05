# shellcheck shell=sh disable=SC2154,SC2086
# --- What answers on port 53, and which names resolve ---

# port_53_holder ADDRESSES [PID]: names a program on port 53 of any address or of these, spelt as /proc/net does.
# Unbound, systemd and that process do not count.
port_53_holder() {
  addresses=$1
  set -- /proc/1/fd/ ${2:+"/proc/$2/fd/"}
  for process in /proc/[0-9]*; do
    { read -r name <"$process/comm"; } 2>/dev/null || continue
    case $name in unbound | systemd-resolve) set -- "$@" "$process/fd/" ;; esac
  done
  # shellcheck disable=SC2012
  inode=$(ls -l "$@" 2>/dev/null | awk -v own="^($addresses|0+):0035\$" '
    /socket:/ { friendly[$NF] }
    $2 ~ own && ($4 == "07" || $4 == "0A") && !(("socket:[" $10 "]") in friendly) { print $10; exit }
  ' - /proc/net/udp /proc/net/tcp /proc/net/udp6 /proc/net/tcp6 2>/dev/null || :)
  [ -n "$inode" ] || return 0
  # shellcheck disable=SC2012
  process=$(ls -l /proc/[0-9]*/fd/ 2>/dev/null | awk -v socket="socket:[$inode]" '/^\/proc/ { folder = $0 } $NF == socket { print folder; exit }')
  [ -z "$process" ] || cat "${process%/fd*}/comm" 2>/dev/null || :
}

# musl asks all the servers in resolv.conf at once.
has_musl() {
  set -- /lib/ld-musl-*
  [ -e "$1" ]
}

# Prints names that are likely to resolve here with or without the internet: the package mirror's, and the site's own.
likely_names() {
  grep -Ehsv '^[[:space:]]*#' /etc/apk/repositories /etc/apt/sources.list /etc/apt/sources.list.d/* /etc/apt/mirrors/* |
    sed -n 's|.*https\{0,1\}://\([^/]*@\)\{0,1\}\([a-zA-Z][a-zA-Z0-9.-]*\).*|\2|p' | head -n 1
  read_resolv_conf /etc/resolv.conf
  name=${search_domains%% *}
  case $name in '' | .* | *[!a-zA-Z0-9.-]*) ;; *) printf '%s\n' "www.${name%.}" "${name%.}" ;; esac
}

# resolving NAME...: prints those that the C library resolves, asking for all at once.
resolving() {
  for name; do
    { ! timeout 4 getent ahosts "$name" >/dev/null 2>&1 || echo "$name"; } &
  done
  wait
}
