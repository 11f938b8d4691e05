# shellcheck shell=sh disable=SC2154
# --- Turning automatic unsealing off ---

# retire_service NAME: stops a service that warrenctl brought, and no longer starts it.
retire_service() {
  known enabled "$1" || known started "$1" || return 0
  report stop service "$1"
  planning && return
  control_service stop "$1" >/dev/null 2>&1 9>&- || :
  disable_service "$1" >/dev/null 2>&1 || :
  rm -rf "$home/services/$1"
  forget "started $1${nl}enabled $1${nl}restart $1"
}
