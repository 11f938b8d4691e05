# shellcheck shell=sh disable=SC2034,SC2154
# --- Services under systemd ---

# Sets $running and $enabled.
read_service() {
  unit=$(systemctl show -p ActiveState -p UnitFileState "$1" 2>/dev/null || :)
  running=false
  enabled=false
  case $unit in *ActiveState=active* | *ActiveState=reloading*) running=true ;; esac
  has_line "$unit" UnitFileState=enabled && enabled=true
  case $unit in *UnitFileState=static*) enabled=true ;; esac
}

service_died() {
  case $(systemctl show -p SubState "$1") in *=failed | *=dead | *=auto-restart*) return 0 ;; esac
  return 1
}

service_failing() {
  case $(systemctl show -p SubState "$1") in
    *=auto-restart*) return 0 ;;
    # Consul and Nomad also end with an error when they are told to stop.
    *=failed) ! service_log "$1" 1 | grep -q '^Stopped ' ;;
    *=dead) return 1 ;;
    # Between two failures it runs for a moment.
    *) systemctl show -p NRestarts "$1" | grep -q '=[1-9]' ;;
  esac
}

# control_service start|stop|restart|reload NAME
control_service() {
  systemctl reset-failed "$2" 2>/dev/null || :
  # A start would wait out the pause of a unit that keeps failing.
  if [ "$1" = start ]; then systemctl restart "$2"; else systemctl "$1" "$2"; fi
}

# Its caller reloads, once for this and for the files.
enable_service() { systemctl enable --no-reload "$1"; }
disable_service() { systemctl disable "$1"; }
reload_init() { [ ! -d /run/systemd/system ] || quietly systemctl daemon-reload; }
service_log() { journalctl -u "$1" -n "${2:-15}" -o cat --no-pager; }
