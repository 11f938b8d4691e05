# shellcheck shell=sh disable=SC2154
# --- Reading a log. Each function prints only what follows the place that it is given ---

# print_journal UNIT MOST_LINES SINCE CURSOR
print_journal() {
  if [ -n "$4" ]; then
    journalctl --quiet --all --no-pager -o json -u "$1" --after-cursor "$4"
  else
    journalctl --quiet --all --no-pager -o json -u "$1" --since "@$3" --reverse | head -n "$2"
  fi
}

# print_files PATTERN MOST_BYTES PLACES: for each file "SIZE START PATH", then its bytes from START on, in Base64.
# PLACES has a line "SIZE PATH" for each that was read before. One that has shrunk was rotated.
print_files() {
  set +f
  for file in $1; do
    [ -f "$file" ] || continue
    size=$(stat -c %s "$file") || continue
    start=$(printf '%s\n' "$3" | awk -v file="$file" '$2 == file { print $1 }')
    [ "${start:=0}" -le "$size" ] || start=0
    [ $((size - start)) -le "$2" ] || start=$((size - $2))
    printf '%s ' "$size" "$start" "$file"
    tail -c "+$((start + 1))" "$file" | head -c $((size - start)) | base64 | tr -d '\n'
    echo
  done
}
