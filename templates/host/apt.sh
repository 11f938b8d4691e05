# shellcheck shell=sh disable=SC2154
# --- Packages and users on Debian and Ubuntu ---

package_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

# needrestart would restart services outside any rollout.
apt_get() {
  DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 apt-get ${apt_settings:+-c "$apt_settings"} -qq -y \
    -o Dpkg::Options::=--force-confold "$@" 2>&1 9>&-
}

is_locked() {
  case $output in *'Could not get lock'* | *'Unable to acquire'* | *'Unable to lock'*) return 0 ;; esac
  return 1
}

apt_finished() {
  status=0
  output=$(apt_get "$@") || status=$?
  [ "$status" != 0 ] && is_locked || return 0
  $has_waited || echo "waiting for apt's lock, which another program holds" 2>/dev/null || :
  has_waited=true
  sleep 1
  return 1
}

# Sets $status and $output. A new host is often still running unattended-upgrades, so the lock is waited for.
run_apt() {
  has_waited=false
  within "${timeout:-120}" apt_finished "$@" || fail "Waited ${timeout:-120} s for apt's lock:" "$output"
}

is_offered() { apt-cache ${apt_settings:+-c "$apt_settings"} policy "$1" | grep -q 'Candidate: [0-9]'; }

# A source that fails matters only if a package was to come from it.
install_packages() {
  run_apt update
  of_sources=$output
  # shellcheck disable=SC2046
  run_apt install --no-install-recommends --no-remove $(offered "$@")
  [ "$status" = 0 ] || fail "apt-get could not install $*:" "$(printf '%s\n' "$of_sources" "$output" | tail -n 20)"
}

apt_errors() { printf '%s\n' "$1" | grep -E '^ .*(Depends|Conflicts|Breaks):|^E: |^W: Failed' | head -n 4 | cut -c 1-300 | tr -s '\n ' ' '; }

# Has apt try the install on lists of its own, so that nothing changes and a source that is down shows.
try_packages() {
  lists=$(mktemp -d /var/tmp/warrenctl-apt.XXXXXX 2>/dev/null) || return 0
  trap 'rm -rf "$lists"' EXIT
  chmod 755 "$lists" && mkdir -p "$lists/lists/partial"
  apt_settings=$lists/apt.conf
  printf '%s;\n' "Dir::State::Lists \"$lists/lists\"" "Dir::Cache::pkgcache \"$lists/cache\"" 'Dir::Cache::srcpkgcache ""' \
    'Acquire::Languages "none"' '#clear APT::Update' >"$apt_settings"
  output=$(apt_get check) || :
  # While another program installs, dpkg is half way for a good reason.
  is_locked && return
  case $output$(dpkg --audit 2>&1 || :) in
    *'dpkg was interrupted'* | *'only half'* | *'unpacked but not'* | *'in a mess'*)
      obstacle packages.interrupted "dpkg was left half way, so apt can install nothing." 'Run "dpkg --configure -a" there, and mend what it names.'
      return
      ;;
  esac
  of_sources=$(apt_errors "$(apt_get update)") || :
  # shellcheck disable=SC2046
  set -- $(offered "$@")
  if output=$(apt_get -o quiet=1 --simulate install --no-install-recommends --no-remove "$@"); then
    [ -z "$of_sources" ] || echo "notice Warning: an apt source fails, and no package is needed from it. $of_sources"
  else
    obstacle packages.unavailable "apt cannot install $*: $(apt_errors "$output")${of_sources:+Of its sources, it says: $of_sources}" \
      "Mend apt's sources, or what it names, until \"apt-get update\" and \"apt-get install --simulate $*\" pass there."
  fi
}

add_user() {
  grep -q "^$1:" /etc/group || quietly groupadd --system "$1"
  quietly useradd --system --gid "$1" --home-dir "$2" --no-create-home --shell /usr/sbin/nologin "$1"
}

remove_user() { ! id "$1" >/dev/null 2>&1 || quietly userdel "$1"; }
