# shellcheck shell=sh disable=SC2034
# --- Services under OpenRC ---

# Only the script itself can tell: OpenRC keeps no record of one in the LSB's style, nor of a crash.
is_started() { [ -e "/etc/init.d/$1" ] && rc-service "$1" status >/dev/null 2>&1; }

# Sets $running and $enabled.
read_service() {
  running=false
  enabled=false
  if is_started "$1"; then running=true; fi
  for link in /etc/runlevels/*/"$1"; do
    if [ -L "$link" ]; then enabled=true; fi
  done
}

# Under supervise-daemon a service counts as started while its program keeps dying; the count of starts tells.
service_died() {
  ! is_started "$1" || grep -qs '^[1-9]' "/run/openrc/options/$1/start_count"
}

service_failing() { is_started "$1" && service_died "$1"; }

# control_service start|stop|restart|reload NAME
control_service() {
  case $1 in
    start | restart)
      # Without --nodeps, OpenRC would also stop every service that needs this one.
      rc-service --nodeps "$2" stop || rc-service "$2" zap
      rc-service "$2" start
      ;;
    stop) rc-service --nodeps "$2" stop ;;
    reload) rc-service "$2" reload && rm -f "/run/openrc/options/$2/start_count" ;;
  esac
}

enable_service() { rc-update add "$1" default; }
disable_service() { rc-update del "$1" default; }
reload_init() { :; }
service_log() { tail -n "${2:-15}" "/var/log/$1.log" 2>/dev/null; }
