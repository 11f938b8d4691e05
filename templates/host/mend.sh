# shellcheck shell=sh disable=SC2154
# --- Looking at a member that does not serve, and starting it anew ---

# print_service NAME PORT: up, failing or stopped, and unless it is up its log. Without a port, running will do.
print_service() {
  read_service "$1"
  # One that has only just been started has yet to show whether it fails.
  if $running && [ -n "$2" ]; then within 5 has_shown "$1" "$2" || :; fi
  if $running && { [ -z "$2" ] || listening "$2"; }; then echo up && return; fi
  if service_failing "$1"; then echo failing; else echo stopped; fi
  print_log "$1"
}

has_shown() { listening "$2" || service_failing "$1"; }

print_log() { service_log "$1" 400 2>/dev/null | cut -c 1-400 || :; }

# stop_service NAME: also one that keeps failing, which its supervisor would start again.
stop_service() {
  control_service stop "$1" >/dev/null 2>&1 9>&- || :
  read_service "$1"
  ! $running || fail "$1 did not stop."
}

# set_aside mv|cp FOLDER NAME PART...: puts those parts of a data folder into a folder within it.
set_aside() {
  how=$1 folder=$2 aside=$2/$3
  shift 3
  for part; do
    exists "$folder/$part" || continue
    [ -d "$aside" ] || quietly mkdir -m 700 "$aside"
    quietly mkdir -p "$(dirname "$aside/$part")"
    if [ "$how" = cp ]; then quietly cp -a "$folder/$part" "$aside/$part"; else quietly mv "$folder/$part" "$aside/$part"; fi
  done
}

# take_back FOLDER NAME PART...: undoes set_aside. What a start that failed has made in their place goes.
take_back() {
  folder=$1 aside=$1/$2
  shift 2
  for part; do
    exists "$aside/$part" || continue
    remove_entry "$folder/$part"
    quietly mv "$aside/$part" "$folder/$part"
    rmdir "$(dirname "$aside/$part")" "$aside" 2>/dev/null || :
  done
}

# put_data FOLDER PATH TEXT: writes a file that the owner of the data folder can read and remove.
put_data() {
  printf '%s' "$3" >"$1/$2.new"
  chown "$(stat -L -c %u:%g "$1")" "$1/$2.new"
  mv "$1/$2.new" "$1/$2"
}
