# shellcheck shell=sh
# --- Packages and users on Alpine ---

package_installed() { apk info -e "$1" >/dev/null 2>&1; }

install_packages() {
  for package; do
    shift
    case $package in
      *\?) if [ -n "$(apk search -q --no-cache -x "${package%?}" 2>/dev/null)" ]; then set -- "$@" "${package%?}"; fi ;;
      *) set -- "$@" "$package" ;;
    esac
  done
  quietly apk add --no-cache --wait 120 "$@"
}

add_user() {
  grep -q "^$1:" /etc/group || quietly addgroup -S "$1"
  quietly adduser -S -D -H -G "$1" -h "$2" -s /sbin/nologin "$1"
}

remove_user() { ! id "$1" >/dev/null 2>&1 || quietly deluser "$1"; }
