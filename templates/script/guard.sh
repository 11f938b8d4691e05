# shellcheck shell=sh disable=SC2034,SC2154
# --- What must hold before anything is changed ---

refuse() { fail "$@" 'Nothing was changed.'; }

require_root() { [ "$(id -u)" = 0 ] || refuse 'This script must run as root. Use sudo or doas.'; }

# require_platform NAME
require_platform() {
  # shellcheck source=/dev/null
  found=$([ ! -r /etc/os-release ] || . /etc/os-release && echo "${ID:-unknown}-${VERSION_ID:-unknown}")
  case $found in
    "$1" | "$1".*) ;;
    *) refuse "This script is for $1, but this host runs $found." 'Export it again with the right --platform.' ;;
  esac
  case $(uname -m) in
    x86_64) arch=amd64 ;;
    aarch64 | arm64) arch=arm64 ;;
    *) refuse "This host's processor is $(uname -m), not amd64 or arm64." ;;
  esac
}

# require_init systemd|openrc: an image may be built in a chroot, where the init system is there but does not run.
require_init() {
  if [ -d /run/systemd/system ]; then
    found=systemd
  elif command -v rc-service >/dev/null; then
    found=openrc
  elif [ "$mode" = image ] && command -v systemctl >/dev/null; then
    found=systemd
  else
    found='neither systemd nor OpenRC'
  fi
  [ "$found" = "$1" ] || refuse "This script is for a host that runs $1, but this one runs $found."
}

# require_records FORMAT
require_records() {
  [ ! -s "$records/format" ] || [ "$(cat "$records/format")" -le "$1" ] ||
    refuse 'This host was set up by a newer warrenctl. Export the script again with that one.'
  for record in "$records"/*/cluster; do
    [ "$mode" != image ] || [ ! -f "$record" ] ||
      refuse 'This host belongs to a cluster, so an image of it would hold its keys. Start from a new host.'
  done
}

# take_lock FILE: the lock that `warrenctl apply` takes. It goes when this script ends.
take_lock() {
  (umask 077 && : >>"$1")
  exec 9>>"$1"
  within 5 flock -n 9 || refuse "This host is locked by $(cut -d ' ' -f 2- "$1")." 'Wait for that run to end.'
  echo "$$ an exported script (process $$) since $(date -u +%Y-%m-%dT%H:%M:%SZ)" >"$1"
}
