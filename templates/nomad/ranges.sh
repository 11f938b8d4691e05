# shellcheck shell=sh disable=SC2154
# --- A bridge takes its range away from the rest of the network. `peers` has the cluster's hosts, "ADDRESS NAME" a line ---

print_peers() { printf '%s\n' "$peers" | sed 's/ / the host /'; }

# Prints "RANGE WHAT" for all that this host must go on reaching.
print_reached() {
  port=${WARRENCTL_SSH:-22} && port=$(printf %04X "${port##* }")
  cat /proc/net/tcp /proc/net/tcp6 2>/dev/null | awk -v port=":$port\$" '
    function byte(at) { return 16 * index("123456789ABCDEF", substr($3, at, 1)) + index("123456789ABCDEF", substr($3, at + 1, 1)) }
    { sub(/^0+FFFF0000/, "", $3) }
    $4 == "01" && $2 ~ port && length($3) == 13 { print byte(7) "." byte(5) "." byte(3) "." byte(1), "an SSH client" }'
  print_peers
  cat /etc/resolv.conf /run/systemd/resolve/resolv.conf 2>/dev/null | awk '$1 == "nameserver" { print $2, "a DNS server" }'
  ip -4 route show table all 2>/dev/null | awk '
    $2 == "via" { print $3, "a gateway" }
    $1 ~ /^[0-9]/ && $1 !~ /\/[0-7]$/ { print $1, "a route" }'
}

# overlap RANGE: prints the first line of the input whose range shares an address with it.
overlap() {
  awk -v range="$1" '
    function read(text, part) {
      size = 2 ^ (32 - (split(text, part, "[./]") > 4 ? part[5] : 32))
      first = ((part[1] * 256 + part[2]) * 256 + part[3]) * 256 + part[4]
      first -= first % size
    }
    BEGIN { read(range); from = first; to = first + size }
    $1 ~ /^[0-9.\/]+$/ && !found { read($1); if (first < to && first + size > from) { found = 1; sub(/ /, ", "); print } }'
}

# free_range ENDING: prints a range in a private /16 in which this host reaches nothing.
free_range() {
  reached=$(print_reached)
  for start in 172.30 172.29 172.28 172.27 172.25 172.23 172.21 172.19 10.213 10.187 10.149 192.168 100.121 100.77; do
    [ -n "$(echo "$reached" | overlap "$start.0.0/16")" ] || { echo "$start.$1" && return; }
  done
}

# weigh_range WHOSE LINK RANGE ENDING MAY_CHOOSE SETTING: sets $chosen where the range must be another, and can be.
weigh_range() {
  chosen=
  [ "$mode" != image ] || return 0
  # Through a bridge that is there, the host reaches only its own containers.
  if [ -e "/sys/class/net/$2" ]; then clash=$(print_peers | overlap "$3"); else clash=$(print_reached | overlap "$3"); fi
  [ -n "$clash" ] || return 0
  free=$(free_range "$4")
  if $5 && [ -n "$free" ]; then
    chosen=$free
    echo "notice $1's bridge would cut off $clash. So $6 becomes $chosen."
  else
    obstacle network.overlap "$1's bridge takes $3, and so cuts off $clash." "Set $6 to ${free:-a range that is not in use}."
  fi
}

# A range that is chosen stays with Docker, which destroy leaves installed.
ensure_docker_range() {
  settings=/etc/docker/daemon.json
  range=$(ip -o -4 addr show docker0 2>/dev/null | awk '{ print $4; exit }')
  [ -n "$range" ] || ! has_text "$settings" || range=$(edit_setting bip "$settings" get | tr -d '"') || :
  [ -n "$range" ] || ! dockerd_flag --bip || range=$flag_value
  if [ -z "$range" ] && { grep -Eqs '"(bridge|default-address-pools)"' "$settings" || dockerd_flag --bridge; }; then return; fi
  is_new=false
  [ -n "$range" ] || command -v dockerd >/dev/null || is_new=true
  weigh_range Docker docker0 "${range:-172.17.0.0/16}" 0.1/20 "$is_new" "\"bip\" in $settings"
  [ -n "$chosen" ] || return 0
  report set "Docker's range" "$chosen"
  planning && return
  mkdir -p /etc/docker
  has_text "$settings" || echo '{}' >"$settings"
  text=$(edit_setting bip "$settings" set "\"$chosen\"") || fail "$settings is not a JSON object." 'Correct it, then run again.'
  printf '%s\n' "$text" >"$settings"
}

# ensure_nomad_range FILE OWN_RANGE TEXT: the text is that of the file, with @RANGE@ for the range.
ensure_nomad_range() {
  range=$2 is_new=false
  [ -n "$range" ] || [ ! -f "$1" ] || range=$(sed -n 's/.*bridge_network_subnet = "\(.*\)"/\1/p' "$1")
  [ -n "$range" ] || [ -s "${1%/*}/node.hcl" ] || is_new=true
  weigh_range Nomad nomad "${range:-172.26.64.0/20}" 64.0/20 "$is_new" nomad.config.client.bridge_network_subnet
  [ -z "$chosen" ] || ensure_file "$1" 644 root:root none "${3%@RANGE@*}$chosen${3#*@RANGE@}"
}
