#!/bin/sh
# Puts conda-forge's RabbitMQ, which is in /opt/rabbitmq, where Debian's would be. It runs inside the root.
set -eu

# A link for each script, since they find their home through their own links and not through their folder's.
mkdir -p /usr/lib/rabbitmq/bin
ln -s /opt/rabbitmq/lib/rabbitmq/sbin/* /usr/lib/rabbitmq/bin/
for program in epmd erl erl_call escript; do ln -s "/opt/rabbitmq/bin/$program" /usr/local/bin/; done
sed -i 's/^SYS_PREFIX=.*/SYS_PREFIX=/' /opt/rabbitmq/lib/rabbitmq/sbin/rabbitmq-defaults
rm -rf /opt/rabbitmq/lib/perl5 /opt/rabbitmq/lib/erlang/lib/*/src /opt/rabbitmq/share /opt/rabbitmq/include /opt/rabbitmq/man
