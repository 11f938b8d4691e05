# shellcheck shell=sh disable=SC2154,SC2086
# --- Whether a program's data is why it does not start. It is tried on copies, where it can disturb nothing ---

# One that has neither listened nor ended after so many seconds has proved nothing.
patience=120

# copy_parts PART...: fills $trial/data from $folder. Its owners and modes are put right, since they are no damage.
copy_parts() {
  rm -rf "$trial/data" && mkdir "$trial/data" || return 1
  for part; do
    ! exists "$folder/$part" || cp -RL "$folder/$part" "$trial/data/" || return 1
  done
  chmod -R u+rwX "$trial/data" && chown -R "$(stat -L -c %u:%g "$folder")" "$trial/data"
}

has_room_for_copy() {
  size=$(cd "$folder" && du -skL $parts 2>/dev/null | awk '{ sum += $1 } END { print sum + 0 }')
  [ "$(df -Pk "$trial" | awk 'NR == 2 { print $4 }')" -gt $((size + 524288)) ]
}

# judge_data FOLDER PARTS CACHE COPY ATTEMPT...: ATTEMPT prints `listens`, `ends` or neither. Prints `damaged`, or `cache`
# where it starts without those files, and the program's last lines. Prints nothing where nothing is proved.
judge_data() {
  folder=$1 parts=$2 cache=$3 copy=$4
  shift 4
  find /var/tmp -maxdepth 1 -name 'warrenctl-trial.*' -mtime +0 -exec rm -rf {} + 2>/dev/null || :
  trial=$(mktemp -d /var/tmp/warrenctl-trial.XXXXXX 2>/dev/null) || return 0
  trap 'rm -rf "$trial"' EXIT
  has_room_for_copy || return 0
  "$copy" $parts && [ "$("$@")" = ends ] || return 0
  copy_parts && [ "$("$@")" = listens ] || return 0
  # Once more, since the first may have ended for something that has passed.
  "$copy" $parts && [ "$("$@")" = ends ] || return 0
  last_lines=$(tail -n 400 "$trial/log" | cut -c 1-400)
  if [ -n "$cache" ] && "$copy" $parts && (cd "$trial/data" && rm -rf $cache) && [ "$("$@")" = listens ]; then
    echo cache
  else
    echo damaged
  fi
  printf '%s\n' "$last_lines"
}

# attempt_agent SANDBOX COMMAND PORT SCRATCH: SANDBOX is the text of sandbox.sh.
attempt_agent() {
  addresses=$(ip -o addr show | awk '/scope global/ { print $2, $4 }')
  route=$(ip route show | sed -n 's/^default .*dev \([^ ]*\).*/\1/p' | head -n 1)
  unshare -m -n -p -f sh -c "$1" sandbox "$trial/data" "$folder" "$2" "$3" "$patience" "$addresses" "$route" "$4" \
    2>"$trial/log" 9>&- || :
}
