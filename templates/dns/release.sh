# shellcheck shell=sh disable=SC2034,SC2154
# --- Giving files back ---

# release PATH...: gives files back as they were, for good. Sets $released if there was one.
release() {
  released=false
  for given_back; do
    known file "$given_back" || continue
    released=true
    report remove file "$given_back"
    planning && continue
    restore "$given_back" "$home/original"
    forget "file $given_back"
    rm -f "$home/original$given_back"
    ! known directory "${given_back%/*}" || rmdir "${given_back%/*}" 2>/dev/null || :
  done
}
