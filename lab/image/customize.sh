#!/bin/sh
# Gives a Debian root with rabbitmq-server the users, paths and defaults of the official management image.
# It runs inside that root.
set -eu

# Debian's wrappers go through su, which drops the environment. The upstream scripts are put on PATH instead.
rm -f /usr/sbin/rabbitmq* /usr/bin/rabbitmqctl
rm -rf /etc/rabbitmq /var/lib/rabbitmq /var/log/rabbitmq
mkdir -p /etc/rabbitmq/conf.d /var/lib/rabbitmq /var/log/rabbitmq
printf '%s\n' 'loopback_users.guest = false' 'log.console = true' >/etc/rabbitmq/conf.d/10-defaults.conf
echo '[rabbitmq_management,rabbitmq_prometheus].' >/etc/rabbitmq/enabled_plugins
chown -R rabbitmq:rabbitmq /etc/rabbitmq /var/lib/rabbitmq /var/log/rabbitmq
chmod 1777 /etc/rabbitmq /etc/rabbitmq/conf.d /var/lib/rabbitmq /var/log/rabbitmq
ln -s /var/lib/rabbitmq/.erlang.cookie /root/.erlang.cookie
chmod 755 /usr/local/bin/docker-entrypoint.sh

# Every host unpacks the image, so what a broker never uses goes. The official image has no Python or Perl either.
rm -rf /usr/lib/python3* /usr/bin/python3* /usr/lib/*/perl* /usr/bin/perl* /usr/lib/*/gconv /usr/lib/systemd \
  /usr/lib/*/systemd /usr/lib/apt /usr/lib/*/libapt* /var/lib/apt /var/cache/* /var/lib/dpkg/info \
  /usr/lib/erlang/lib/*/src /usr/lib/erlang/lib/*/examples
