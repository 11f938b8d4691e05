#!/bin/sh
set -eu

# Docker's default for open files is either too low for a broker, or so high that Erlang's tables take gigabytes.
# shellcheck disable=SC3045
ulimit -n 65536 2>/dev/null || ulimit -n "$(ulimit -H -n)"

# Erlang wants its cookie in the home folder. In the environment, it would show in the broker's arguments.
# That folder is on disk, so it gets only a link.
chmod 700 /var/lib/rabbitmq
(umask 077 && cat /secrets/erlang.cookie >/secrets/own.cookie)
chown rabbitmq /secrets/own.cookie
ln -sf /secrets/own.cookie /var/lib/rabbitmq/.erlang.cookie

# The gate may wait for long, and the first process of a container hears only the signals that it asks for.
trap 'exit 0' INT TERM
guard=/tmp/warrenctl
mkdir -p "$guard"
# With this, RabbitMQ's tools find the broker while Consul is down.
printf '{host, {127,0,0,1}, ["%s"]}.\n{lookup, [file, native]}.\n' "${RABBITMQ_NODENAME#*@}" >"$guard/inetrc"
# shellcheck disable=SC2086
HOME=/var/lib/rabbitmq ERL_CRASH_DUMP_SECONDS=0 erl -noinput +S 1 -pa "$guard" $RABBITMQ_CTL_ERL_ARGS \
  -name "gate@${RABBITMQ_NODENAME#*@}" -dist_listen false -start_epmd false \
  -eval "{ok, _} = compile:file(\"/local/warrenctl_guard.erl\", [report, {outdir, \"$guard\"}])" \
  -run warrenctl_guard gate "$RABBITMQ_NODENAME" "/var/lib/rabbitmq/mnesia/$RABBITMQ_NODENAME" "$guard/rabbitmq.conf" &
wait $!

export RABBITMQ_CONFIG_FILE="$guard/rabbitmq.conf"
export RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="$RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS -pa $guard -s warrenctl_guard watch"
exec docker-entrypoint.sh rabbitmq-server
