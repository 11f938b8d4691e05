# shellcheck shell=sh disable=SC2034,SC2154
# --- Giving files back ---

block_begins='# From here on, managed by warrenctl.'
block_ends='# Up to here, managed by warrenctl.'

without_block() { [ ! -f "$1" ] || awk -v a="$block_begins" -v z="$block_ends" '$0 == a { own = 1 } !own; $0 == z { own = 0 }' "$1"; }

# keep_edits PATH: in a file that warrenctl shares, what others have changed since becomes part of what is given back.
keep_edits() {
  original=$home/original$1
  known file "$1" && [ -f "$1" ] || return 0
  case $1 in
    */daemon.json)
      ! is_as_merged "$1" "$original" || return 0
      rest=$(without_own_dns "$1" "$original") || rest=$(cat "$1")
      ;;
    *)
      grep -qxF "$block_begins" "$1" || return 0
      rest=$(without_block "$1")
      [ "$rest" != "$(without_block "$original")" ] || return 0
      ;;
  esac
  mkdir -p "${original%/*}"
  cp -pL "$1" "$original.new"
  printf '%s\n' "$rest" >"$original.new"
  mv -f "$original.new" "$original"
}

keep_all_edits() {
  for shared in $(printf %s "$ledger" | sed -n 's/^file //p'); do keep_edits "$shared"; done
}

# release PATH...: gives files back, for good. Sets $released if there was one.
release() {
  released=false
  for given_back; do
    known file "$given_back" || continue
    released=true
    report remove file "$given_back"
    planning && continue
    keep_edits "$given_back"
    restore "$given_back" "$home/original"
    forget "file $given_back"
    rm -f "$home/original$given_back"
    ! known directory "${given_back%/*}" || rmdir "${given_back%/*}" 2>/dev/null || :
  done
}
