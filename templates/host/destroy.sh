# shellcheck shell=sh disable=SC2154,SC2086
# --- Undoing a component, from its ledger ---

# each_entry KIND ACTION FUNCTION [NOUN]: calls the function for each entry of a kind, newest first.
each_entry() {
  while IFS= read -r entry <&3; do
    [ -n "$entry" ] || continue
    case $entry in "$records"/*) ;; *) report "$2" "${4:-$1}" "$entry" ;; esac
    planning || { "$3" "$entry" 3<&- && forget "$1 $entry"; }
  done 3<<ENTRIES
$(printf %s "$ledger" | sed -n "s/^$1 //p" | sed '1!G;h;$!d')
ENTRIES
}

undo_started() {
  read_service "$1"
  if $running || ! service_died "$1"; then control_service stop "$1" >/dev/null 2>&1 9>&- || :; fi
  read_service "$1"
  ! $running || fail "$1 did not stop."
  forget "restart $1"
}
undo_enabled() { disable_service "$1" >/dev/null 2>&1 || :; }
undo_file() { restore "$1" "$home/original" || fail "$1 could not be put back."; }
undo_restart() { quietly control_service restart "$1"; }
undo_task() { quietly eval "$1"; }
undo_directory() { rmdir "$1" 2>/dev/null || [ ! -d "$1" ]; }

# is_own_entry FOLDER PATH: the program's user or a mend made it, or its name matches one of $own_names.
is_own_entry() {
  set -f
  for pattern in 'warrenctl-aside-*' ${own_names:-}; do
    # shellcheck disable=SC2254
    case ${2##*/} in $pattern) set +f && return 0 ;; esac
  done
  set +f
  owner=$(stat -L -c %u "$1")
  [ "$owner" != 0 ] && [ "$(stat -c %u "$2")" = "$owner" ]
}

# each_in FOLDER own|other FUNCTION: calls the function for each entry of that kind. lost+found is of neither.
each_in() {
  for inside in "$1"/* "$1"/.[!.]* "$1"/..?*; do
    if ! exists "$inside" || [ "${inside##*/}" = lost+found ]; then continue; fi
    if is_own_entry "$1" "$inside"; then whose=own; else whose=other; fi
    [ "$whose" != "$2" ] || "$3" "$inside"
  done
}

note_other() { others="${others:+$others, }${1##*/}"; }

report_others() {
  others=
  each_in "$1" other note_other
  [ -z "$others" ] || report keep 'files of others in' "$1" "$(printf %s "$others" | tr '\t\n' '  ' | cut -c 1-300)"
}

remove_entry() {
  # A program that was killed leaves mounts behind, and rm must not follow one into the host's own folders.
  cut -d ' ' -f 2 /proc/mounts | awk -v top="$(readlink -f "${1%/*}")/${1##*/}" 'index($0 "/", top "/") == 1' | sort -r |
    while read -r mount; do quietly umount "$mount"; done || fail "$1 still has mounts in it."
  quietly rm -rf "$1"
}

# The folder itself stays if it is a link or a disk of its own, or holds what others put there.
undo_data() {
  each_in "$1" own remove_entry
  rmdir "$1" 2>/dev/null || :
}

# destroy_component [purge]: packages stay installed, since other programs may have come to need them.
destroy_component() {
  if planning; then
    ledger=$(printf %s "$ledger" | grep -vxF -e "$(printf %s "$ledger" | sed -n 's/^started /restart /p')" || :)
  fi
  each_entry started stop undo_started service
  each_entry enabled disable undo_enabled service
  each_entry file remove undo_file
  planning || reload_init
  each_entry undo run undo_task task
  each_entry restart restart undo_restart service
  if [ "${1:-}" = purge ]; then
    for folder in $(printf %s "$ledger" | sed -n 's/^data //p'); do report_others "$folder"; done
    each_entry data remove undo_data 'data folder'
    each_entry user remove remove_user
    # A key that an interrupted run left to be collected would be taken for that of the next data.
    planning || rm -f "/run/warrenctl/${home##*/}"-*
  fi
  planning && return
  rm -f "/usr/local/bin/.warrenctl-${home##*/}" "/usr/local/bin/.warrenctl-${home##*/}.part"
  each_entry directory remove undo_directory >/dev/null || :
  rm -rf "$home/original" "$home/services"
  printf %s "$ledger" | grep -q '^data ' || rm -rf "$home"
  grep -qs . "$records"/*/cluster || rm -rf "$records/history"
  [ "$(ls "$records")" != format ] || rm -r "$records"
}
