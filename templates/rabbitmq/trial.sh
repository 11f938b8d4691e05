# shellcheck shell=sh disable=SC2154
# --- A broker's part in the trial of its data: a container without a network ---

# The broker that keeps failing stands still meanwhile, so the copy is what a power cut would have left.
copy_broker() {
  find_broker
  [ -z "$broker" ] || docker pause "$broker" >/dev/null 2>&1 || :
  status=0
  copy_parts "$@" || status=$?
  [ -z "$broker" ] || docker unpause "$broker" >/dev/null 2>&1 || :
  return "$status"
}

is_decided() {
  if docker exec "$container" grep -Eqs ':1628 [0-9A-F]+:0000 0A' /proc/net/tcp /proc/net/tcp6 2>/dev/null; then
    echo listens
    return
  fi
  case $(docker inspect -f '{{.State.Running}} {{.State.ExitCode}}' "$container") in
    true*) sleep 1 && return 1 ;;
    *' 137') ;;
    *) echo ends ;;
  esac
}

# attempt_broker IMAGE NODE MEBIBYTES: without settings, it listens on port 5672, which is 1628 in hexadecimal.
attempt_broker() {
  container=$(docker run -d --pull never --network none --memory "$3m" --ulimit nofile=65536 --add-host "${2#*@}:127.0.0.1" \
    -e "RABBITMQ_NODENAME=$2" -e RABBITMQ_USE_LONGNAME=true -e ERL_CRASH_DUMP_SECONDS=0 -v "$trial/data:/var/lib/rabbitmq" \
    "$1" docker-entrypoint.sh rabbitmq-server 2>/dev/null 9>&-) || return 0
  within "$patience" is_decided || :
  docker logs --tail 400 "$container" >"$trial/log" 2>&1 || :
  docker rm -f -v "$container" >/dev/null 2>&1 || :
}

# print_cookies IMAGE PROGRAM
print_cookies() {
  for schema in "$data"/mnesia/*/schema.DAT; do
    # shellcheck disable=SC2016
    [ ! -f "$schema" ] || docker run --rm -i --pull never --network none --entrypoint sh "$1" \
      -c 'cat >/tmp/schema && exec erl -noinput -eval "$0"' "$2" <"$schema" 2>/dev/null 9>&- || :
  done
}
