# shellcheck shell=sh disable=SC2154
find_broker() { broker=$(docker ps -q --filter name=^rabbitmq- --filter "volume=$data" 2>/dev/null | head -n 1); }

# in_broker SECONDS COMMAND...: without a cookie, RabbitMQ's tools would write a new one.
in_broker() {
  seconds=$1
  shift
  [ -n "${broker:-}" ] || find_broker
  if [ -z "$broker" ] || [ ! -s "$data/.erlang.cookie" ]; then fail 'No broker runs there.'; fi
  # shellcheck disable=SC2016
  timeout "$seconds" docker exec "$broker" \
    sh -c '[ ! -f "$0" ] || export ERL_INETRC="$0"; exec "$@"' /tmp/warrenctl/inetrc "$@" 9>&-
}
