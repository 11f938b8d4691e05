# shellcheck shell=sh disable=SC2034,SC2154,SC2086
# --- The settings that the host's own dnsmasq has, on its command line and in its files ---

# Prints its arguments, a line each: those that it runs with, else those that its service would give it.
dnsmasq_arguments() (
  if [ -n "$dnsmasq_pid" ]; then exec tr '\0' '\n' <"/proc/$dnsmasq_pid/cmdline"; fi
  set +eu -f
  for defaults in /etc/default/dnsmasq /etc/conf.d/dnsmasq; do
    # shellcheck source=/dev/null
    [ ! -f "$defaults" ] || . "$defaults" >/dev/null 2>&1
  done
  printf '%s\n' ${CONFIG_DIR:+-7 $CONFIG_DIR} ${DNSMASQ_INTERFACE:+-i $DNSMASQ_INTERFACE} $DNSMASQ_OPTS
)

# Turns arguments into KEY=VALUE, as a file would have them. Its main file comes last, unless they name one.
as_settings() {
  awk '
    BEGIN {
      count = split("C conf-file 7 conf-dir i interface a listen-address r resolv-file S server S local A address", word)
      for (at = count; at > 0; at -= 2) { long["-" word[at - 1]] = word[at]; long["--" word[at]] = word[at] }
    }
    key { $0 = "--" key "=" $0; key = "" }
    $0 in long { key = long[$0]; next }
    substr($0, 1, 2) in long { $0 = "--" long[substr($0, 1, 2)] "=" substr($0, 3) }
    $0 == "-R" { print "no-resolv" }
    /^--conf-file=/ { has_file = 1 }
    /^--/ { print substr($0, 3) }
    END { if (!has_file) print "conf-file=/etc/dnsmasq.conf" }'
}

# folder_takes CONF_DIR NAME: whether a conf-dir, with its list of endings, loads a file of this name.
folder_takes() {
  case $2 in *'~' | '#'*'#') return 1 ;; esac
  endings=$1, is_taken=true
  case $endings in *',*'*) is_taken=false ;; esac
  while endings=${endings#*,} && [ -n "$endings" ]; do
    ending=${endings%%,*}
    case $ending in
      '') ;;
      \**) case $2 in *"${ending#?}") is_taken=true ;; esac ;;
      *) case $2 in *"$ending") return 1 ;; esac ;;
    esac
  done
  $is_taken
}

# follow_settings DOMAIN SOURCE PARENTS: prints "KEY|VALUE|SOURCE" for each setting on the input and in what those load.
follow_settings() {
  while IFS='= 	' read -r key value; do
    printf '%s|%s|%s\n' "$key" "$value" "$2"
    case $key in
      conf-file) follow_file "$1" "$value" "$3" ;;
      conf-dir)
        for entry in "${value%%,*}"/*; do
          ! folder_takes "$value" "${entry##*/}" || follow_file "$1" "$entry" "$3"
        done
        ;;
    esac
  done
}

# A list of blocked names can be long, so only the lines that matter get past sed.
follow_file() {
  case $2 in */warrenctl.conf | */warrenctl-reverse.conf) return 0 ;; esac
  [ -f "$2" ] && ! has_line "$3" "$2" || return 0
  sed -E -e "\\%^[[:space:]]*(conf-|interface[ =]|listen-|no-resolv|resolv-|server *= *[^/ ]|[a-z]+ *=.*/$1\\.?/)%!d" \
    -e 's/[[:space:]]#.*//; s/"//g' "$2" | follow_settings "$1" "$2" "$3$nl$2"
}

# read_dnsmasq DOMAIN: sets $dnsmasq_settings, without warrenctl's own.
read_dnsmasq() {
  read_dnsmasq_service
  # A folder may be named twice, as Debian's often is.
  dnsmasq_settings=$(dnsmasq_arguments | as_settings | follow_settings "$1" 'its command line' '' | awk '!seen[$0]++')
}

# each_dnsmasq_setting FUNCTION: calls it with each key, its value, and where it is set.
each_dnsmasq_setting() {
  while IFS='|' read -r setting setting_value setting_source; do "$1" "$setting" "$setting_value" "$setting_source"; done <<SETTINGS
$dnsmasq_settings
SETTINGS
}

has_dnsmasq_setting() {
  case $nl$dnsmasq_settings in *"$nl$1|"*) return 0 ;; esac
  return 1
}

note_dnsmasq_upstream() {
  case $1:$2 in
    server:/*) ;;
    server:*) server=${2%%@*} && case $server in *'#'*) server=${server%#*}@${server#*#} ;; esac && add_upstreams "$server" ;;
    resolv-file:*) resolv_file=$2 ;;
  esac
}

# Sets $upstreams to the servers that dnsmasq asks for ordinary names.
find_dnsmasq_upstreams() {
  upstreams='' resolv_file=/etc/resolv.conf
  each_dnsmasq_setting note_dnsmasq_upstream
  has_dnsmasq_setting no-resolv && return
  read_resolv_conf "$resolv_file"
  add_upstreams "$nameservers"
}
