# shellcheck shell=sh
# --- What a client that has lost its data left running. The new client does not know it, and it holds its ports ---

# end_orphans FOLDER [ID]: ends the containers and the mounts of one allocation in that folder, or of all.
end_orphans() {
  containers=$(docker ps -aq --filter "label=com.hashicorp.nomad.alloc_id${2:+=$2}" 2>/dev/null || :)
  # shellcheck disable=SC2086
  [ -z "$containers" ] || { quietly docker stop -t 120 $containers && { docker rm $containers >/dev/null 2>&1 || :; }; }
  awk -v below="$(readlink -f "$1")/${2:-}" 'index($2, below) == 1 { print $2 }' /proc/mounts | sort -r | while read -r mount; do
    umount -l "$mount"
  done
}
