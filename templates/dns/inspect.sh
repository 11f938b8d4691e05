# shellcheck shell=sh disable=SC2154,SC2086
# --- What answers on port 53, and which names resolve ---

# port_53_holder ADDRESSES: names the program on UDP port 53 of any address or of these, spelt as /proc/net does.
port_53_holder() {
  awk -v own="^($1|0+):0035\$" '$2 ~ own { print $10 }' /proc/net/udp /proc/net/udp6 2>/dev/null | while read -r inode; do
    # shellcheck disable=SC2010
    pid=$(ls -l /proc/[0-9]*/fd/ 2>/dev/null | grep -E "^/proc|socket:\[$inode]" | grep -B 1 socket | sed -n 's|^/proc/\([0-9]*\)/.*|\1|p' | head -n 1)
    cat "/proc/$pid/comm" 2>/dev/null || :
  done | grep -Ev '^(unbound|systemd-resolve|systemd)$' | head -n 1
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
