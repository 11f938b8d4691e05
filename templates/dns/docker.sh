# shellcheck shell=sh disable=SC2034,SC2154
# --- The DNS server of Docker's containers ---

# with_dns PATH JSON: prints the file with the "dns" of that JSON in place of its own.
with_dns() {
  if ! has_text "$1"; then
    printf %s "$2"
    return
  fi
  edit_setting dns "$1" set "$(printf %s "${2#*:}" | tr -d ' \n}')" && return
  # A plan has reported it as an obstacle, and goes on to find the others.
  planning && cat "$1" && return
  fail "$1 is not a JSON object, so it was left as it is." 'Correct it, then run again.'
}

# is_as_merged PATH ORIGINAL: nobody has edited it since warrenctl put in $own_dns.
is_as_merged() {
  if has_text "$2"; then
    [ "$(edit_setting dns "$2" set "$own_dns")" = "$(cat "$1")" ]
  else
    [ "$(tr -d ' \t\r\n' <"$1")" = "{\"dns\":$own_dns}" ]
  fi
}

# without_own_dns PATH ORIGINAL: prints the file with the "dns" that it had before. Fails where it has not warrenctl's.
without_own_dns() {
  [ "$(edit_setting dns "$1" get)" = "$own_dns" ] || return 1
  earlier=$(! has_text "$2" || edit_setting dns "$2" get) || earlier=
  if [ -n "$earlier" ]; then edit_setting dns "$1" set "$earlier"; else edit_setting dns "$1" remove; fi
}

# Docker reads "dns" only as it starts. One that is stopped, or not there yet, is neither started nor enabled.
begin_docker() {
  running=false
  [ "$mode" = image ] || ! command -v dockerd >/dev/null || begin_service docker
  if $running; then enabled=true; else service=; fi
}

finish_docker() {
  [ -z "$service" ] || finish_service '' true
  # Whether it needs a restart on destroy depends on whether it runs then.
  planning || ! known restart docker || forget 'restart docker'
  planning || remember undo "$1"
}

# release_docker PATH UNDO
release_docker() {
  release "$1"
  $released || return 0
  read_service docker
  if $running; then report restart service docker; fi
  planning && return
  forget "undo $2"
  if $running; then quietly control_service restart docker; fi
}
