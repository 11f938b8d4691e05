# shellcheck shell=sh
# print_data PATTERN...: a line for each that names a file with something in it, with the id that such a file holds.
print_data() {
  for pattern; do
    for path in $pattern; do
      [ -s "$path" ] || continue
      value=
      case $path in *-id) value=$(head -c 64 "$path" | tr -cd 'a-zA-Z0-9-') ;; esac
      echo "data $pattern $value"
      break
    done
  done
}
