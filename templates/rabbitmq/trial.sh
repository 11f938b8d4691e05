# shellcheck shell=sh disable=SC2154,SC2030,SC2031
# --- A broker's part in the trial of its data: a container without a network ---

# The broker that keeps failing stands still meanwhile, so the copy is what a power cut would have left.
copy_broker() {
  find_broker
  [ -z "$broker" ] || docker pause "$broker" >/dev/null 2>&1 || :
  status=0
  copy_parts "$@" || status=$?
  [ -z "$broker" ] || docker unpause "$broker" >/dev/null 2>&1 || :
  (data=$trial/data && force_boot) || status=$?
  return "$status"
}

listens_inside() {
  docker exec "$container" grep -Eqs ":$(printf %04X "$1") [0-9A-F]+:0000 0A" /proc/net/tcp /proc/net/tcp6 >/dev/null 2>&1
}

# is_decided EXPRESSION: a broker reads most of its data only once it has a cluster, so that makes the copy one of its own.
is_decided() {
  listens_inside 5672 && echo listens && return
  ! listens_inside 25672 || (data=$trial/data broker=$container && evaluate 20 "$1") >/dev/null 2>&1 || :
  case $(docker inspect -f '{{.State.Running}} {{.State.ExitCode}}' "$container") in
    true*) sleep 2 && return 1 ;;
    *' 137') ;;
    *) echo ends ;;
  esac
}

# attempt_broker IMAGE NODE MEBIBYTES EXPRESSION: it has RabbitMQ's default settings.
attempt_broker() {
  container=$(docker run -d --pull never --network none --memory "$3m" --add-host "${2#*@}:127.0.0.1" \
    -e "RABBITMQ_NODENAME=$2" -e RABBITMQ_USE_LONGNAME=true -e ERL_CRASH_DUMP_SECONDS=0 -v "$trial/data:/var/lib/rabbitmq" \
    "$1" sh -c 'ulimit -n 65536 || :; exec docker-entrypoint.sh rabbitmq-server' 2>/dev/null 9>&-) || return 0
  within "$patience" is_decided "$4" || :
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
