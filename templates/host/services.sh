# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- A service changes with its files, or not at all ---

# begin_service NAME [own]: the files up to finish_service belong to it. "own" refuses one that others installed.
begin_service() {
  service=$1
  work=$home/services/$1
  pending=
  lacking=
  migrates=false
  # A restart that an interrupted run still owes.
  [ ! -f "$work/pending" ] || read -r pending <"$work/pending" || pending=restart
  read_service "$1"
  if [ "${2:-}" = own ] && { $running || $enabled; } && ! known started "$1" && ! known enabled "$1"; then
    obstacle service.foreign "$1 already runs here or starts at boot, and warrenctl did not install it." \
      "Name it under external: to use it as it is, or remove it."
  fi
}

# Notes a file that the service cannot start without, and that only `warrenctl apply` can bring.
expect_file() { exists "$1" || lacking=$1; }

listening() { grep -Eqs ":$(printf %04X "$1") [0-9A-F]+:0000 0A" /proc/net/tcp /proc/net/tcp6; }

# Keeps the files about to be replaced. Those of an interrupted run are older, and stay.
keep_previous() {
  [ -f "$work/pending" ] || rm -rf "$work"
  mkdir -p "$work"
  for path in $staged_files; do
    grep -qsxF "$path" "$work/changed" && continue
    keep "$path" "$work/previous"
    echo "$path" >>"$work/changed"
  done
  ! $migrates || : >"$work/migrates"
  echo "$pending" >"$work/pending"
}

# Another version may have migrated the service's data as it started, and the old one must then never see that.
is_one_way() { [ -f "$home/services/$1/migrates" ]; }

# put_back NAME ACTION: restores the files from before the last change, then restarts or stops the service.
put_back() {
  work=$home/services/$1
  if [ -f "$work/changed" ]; then
    while read -r path; do restore "$path" "$work/previous"; done <"$work/changed"
  fi
  reload_init
  control_service "$2" "$1" >/dev/null 2>&1 9>&- || :
  rm -rf "$work"
}

has_settled() { (eval "$1") >/dev/null 2>&1 || service_died "$service"; }

comes_up() {
  output=$(control_service "$action" "$service" 2>&1 9>&-) &&
    within "${timeout:-90}" has_settled "$1" && ! service_died "$service"
}

bring_up() {
  if $running; then remember restart "$service"; else remember started "$service"; fi
  # What an earlier change has kept is no way back from this start. Before the first one there was nothing.
  [ -f "$work/pending" ] || rm -rf "$work"
  comes_up "$1" && return
  log=$(service_log "$service" 2>&1 || :)
  if [ ! -d "$work" ]; then
    control_service stop "$service" >/dev/null 2>&1 9>&- || :
    fail "$service did not come up. Its last log lines:" "${log:-$output}" 'Fix what they name, then run again.'
  fi
  ! is_one_way "$service" ||
    fail "$service did not come up. Its new version stays, since it may have migrated the data. Its last log lines:" \
      "${log:-$output}" 'Fix what they name, then run again.'
  if $running; then put_back "$service" restart; else put_back "$service" stop; fi
  fail "$service did not come up, so its previous files are back. Its last log lines:" "${log:-$output}" \
    'Fix what they name, then run again.'
}

# finish_service CHECK READY: CHECK must accept the staged files; READY succeeds once the service serves.
finish_service() {
  if [ "$mode" = image ] || [ -n "$lacking" ]; then
    action=
  elif $running; then
    action=$pending
  else
    action=start
  fi
  if ! planning && [ -n "$1" ] && [ -z "$lacking" ] && { [ -n "$staged_files" ] || [ "$action" = restart ]; }; then
    output=$( (eval "$1") 2>&1) || fail "$service refused its new configuration, so nothing was replaced:" "$output" \
      "Correct the section's config, or your own file or template, then run again."
  fi
  if ! planning && [ -n "$staged_files" ]; then
    keep_previous
    commit
  fi
  if ! $enabled; then
    report enable service "$service"
    planning || { remember enabled "$service" && quietly enable_service "$service"; }
  fi
  if ! planning && { [ -f "$work/pending" ] || ! $enabled; }; then reload_init; fi
  if [ -n "$action" ]; then
    report "$action" service "$service"
    planning || bring_up "$2"
  elif ! planning && ! $running; then
    # It will start at the next boot, and is warrenctl's own then too.
    remember started "$service"
  fi
  planning || [ ! -f "$work/pending" ] || rm "$work/pending"
  # The previous files may name this machine.
  [ "$mode" != image ] || rm -rf "$work"
  service=
}
