# shellcheck shell=sh
# --- Packages and users on Alpine ---

package_installed() { apk info -e "$1" >/dev/null 2>&1; }

is_offered() { [ -n "$(apk search -q --no-cache -x "$1" 2>/dev/null)" ]; }

# shellcheck disable=SC2046
install_packages() { quietly apk add --no-cache --wait "${timeout:-120}" $(offered "$@"); }

try_packages() {
  # shellcheck disable=SC2046
  set -- $(offered "$@")
  output=$(apk add --simulate --no-cache "$@" 2>&1 9>&-) && return
  cure="Mend /etc/apk/repositories, or what apk names, until \"apk add --simulate $*\" passes there."
  grep -Eq '^[^#@]*/community/?[[:space:]]*$' /etc/apk/repositories ||
    cure='Docker, age and the CNI plugins are in the community repository. Turn it on in /etc/apk/repositories.'
  obstacle packages.unavailable "apk cannot install $*: $(printf '%s\n' "$output" | grep -v '^fetch' | head -n 6 | tr -s '\n ' ' ')" "$cure"
}

add_user() {
  grep -q "^$1:" /etc/group || quietly addgroup -S "$1"
  quietly adduser -S -D -H -G "$1" -h "$2" -s /sbin/nologin "$1"
}

remove_user() { ! id "$1" >/dev/null 2>&1 || quietly deluser "$1"; }
