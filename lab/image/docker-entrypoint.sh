#!/bin/sh
# Behaves as the official image's entry point does: RabbitMQ's commands run as rabbitmq, others as they are.
set -eu

case "$(id -u):$1" in
  0:rabbitmq*)
    if [ "$1" = rabbitmq-server ]; then chown -R rabbitmq /var/lib/rabbitmq; fi
    exec setpriv --reuid=rabbitmq --regid=rabbitmq --init-groups "$0" "$@"
    ;;
esac

retired='RABBITMQ_((MANAGEMENT_)?SSL_[A-Z_]+|DEFAULT_(USER|PASS)_FILE|VM_MEMORY_HIGH_WATERMARK)'
if found=$(env | grep -E "^$retired=."); then
  echo "error: the official image refuses ${found%%=*}; use a configuration file" >&2
  exit 1
fi

exec "$@"
