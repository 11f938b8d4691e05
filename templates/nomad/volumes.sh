# shellcheck shell=sh disable=SC2154
# --- The folders of host volumes ---

# ensure_volume PATH OWNER: it is in no ledger, so nothing ever removes it.
ensure_volume() {
  [ "$mode" = image ] || require_mounts "$1"
  [ ! -d "$1" ] || return 0
  if exists "$1"; then
    obstacle volume.not-folder "$1 is a volume's path, and is no folder." 'Move it away, or mount what it links to.'
    return
  fi
  report create volume "$1"
  planning && return
  # Under another name first, so that an interrupted run leaves no folder with the wrong owner.
  mkdir -p "$1.warrenctl-new"
  chown "$2" "$1.warrenctl-new"
  chmod 750 "$1.warrenctl-new"
  mv "$1.warrenctl-new" "$1"
}
