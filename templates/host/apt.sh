# shellcheck shell=sh disable=SC2154
# --- Packages and users on Debian and Ubuntu ---

package_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

apt_finished() {
  output=$(DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o Dpkg::Options::=--force-confold "$@" 2>&1 9>&-) && return
  case $output in
    *'Could not get lock'* | *'Unable to acquire'* | *'Unable to lock'*)
      $has_waited || echo "waiting for apt's lock, which another program holds" 2>/dev/null || :
      has_waited=true
      sleep 1
      return 1
      ;;
  esac
  fail "apt-get $* failed:" "$(printf '%s\n' "$output" | tail -n 20)"
}

# A new host is often still running unattended-upgrades, so the lock is waited for.
run_apt() {
  has_waited=false
  within 120 apt_finished "$@" || fail "Waited 120 s for apt's lock:" "$output"
}

install_packages() {
  run_apt update
  for package; do
    shift
    case $package in
      *\?) if apt-cache policy "${package%?}" | grep -q 'Candidate: [0-9]'; then set -- "$@" "${package%?}"; fi ;;
      *) set -- "$@" "$package" ;;
    esac
  done
  run_apt install --no-install-recommends --no-remove "$@"
}

add_user() {
  grep -q "^$1:" /etc/group || quietly groupadd --system "$1"
  quietly useradd --system --gid "$1" --home-dir "$2" --no-create-home --shell /usr/sbin/nologin "$1"
}

remove_user() { ! id "$1" >/dev/null 2>&1 || quietly userdel "$1"; }
