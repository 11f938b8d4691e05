# shellcheck shell=sh disable=SC2154
# print_holdings FOLDER TIMER PROGRAM SETTINGS: a server's archives, and how its last run went.
print_holdings() {
  stat -c 'archive %s %n' "$1"/*.backup.age 2>/dev/null || :
  [ ! -f "$1/.failure" ] || tail -n 5 "$1/.failure" | cut -c 1-300 | sed 's/^/failure /'
  [ "$(cat "$3" "$4"/* 2>/dev/null | sha256sum)" = "$(cat "$1/.tried" 2>/dev/null)" ] || echo untried
  read_service "$2"
  if $running && $enabled; then echo timer; fi
}
