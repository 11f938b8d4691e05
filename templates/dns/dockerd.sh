# shellcheck shell=sh disable=SC2034,SC2154,SC2016
# --- How this host's Docker is started ---

restart_docker='run "rc-service docker restart"'
[ ! -d /run/systemd/system ] || restart_docker='run "systemctl daemon-reload" and "systemctl restart docker"'

# Prints a unit's file after its name. `systemctl cat` would miss a drop-in that systemd has yet to read.
print_unit_file() { [ -f "$1" ] && read_file "$1" && printf 'File=%s\n%s\n' "$1" "$text"; }

# Prints the service's definition, as a systemd unit, and the command line that dockerd runs with.
describe_dockerd() {
  if [ -d /run/systemd/system ] || ! command -v rc-service >/dev/null; then
    for folder in /etc /run /usr/local/lib /usr/lib /lib; do
      ! print_unit_file "$folder/systemd/system/docker.service" || break
    done
    for path in /usr/lib/systemd/system/docker.service.d/*.conf /run/systemd/system/docker.service.d/*.conf \
      /etc/systemd/system/docker.service.d/*.conf; do
      print_unit_file "$path" || :
    done
  else
    printf '%s\n' 'ExecStart=$DOCKER_OPTS $command_args' EnvironmentFile=/etc/default/docker EnvironmentFile=/etc/conf.d/docker
  fi
  { read -r pid </var/run/docker.pid || [ -n "$pid" ]; } 2>/dev/null && [ -d "/proc/$pid" ] || return 0
  printf '\nRunning='
  tr '\0' ' ' <"/proc/$pid/cmdline"
}

# Prints "FLAG|VALUE|SOURCE" for each flag. Docker's own unit reads no defaults file, so only those that it names count.
list_dockerd_flags() {
  pid=
  describe_dockerd | awk '
    function list(text, source, count, word, at) {
      gsub(/["\047=]/, " ", text)
      count = split(text, word, " ")
      for (at = 1; at <= count; at++) if (word[at] ~ /^--/) print word[at] "|" word[at + 1] "|" source
    }
    /^[ \t]*[#;]/ { next }
    sub(/\\$/, " ") { start = start $0; next }
    { $0 = start $0; start = ""; value = substr($0, index($0, "=") + 1) }
    /^[ \t]*ExecStart *=/ { command = value; command_file = file }
    /^[ \t]*Environment *=/ { setting[++settings] = value; origin[settings] = file }
    /^[ \t]*EnvironmentFile *=/ { sub(/^[ -]*/, "", value); defaults[++files] = value }
    /^File=/ { file = value }
    /^Running=/ { running = value }
    END {
      for (at = 1; at <= files; at++) {
        while (defaults[at] != "" && (getline line <defaults[at]) > 0) {
          if (line !~ /^[ \t]*#/) { setting[++settings] = line; origin[settings] = defaults[at] }
        }
      }
      list(command, "in " command_file)
      for (rest = command; match(rest, /[$][{]?[A-Za-z_]+/); rest = substr(rest, RSTART + RLENGTH)) {
        name = substr(rest, RSTART, RLENGTH)
        gsub(/[${]/, "", name)
        for (at = settings; at > 0 && setting[at] !~ "(^|[ \"])" name "="; at--) continue
        if (at > 0) list(setting[at], "in " origin[at])
      }
      list(running, "on the command line that it runs with")
    }'
}

# dockerd_flag FLAG: whether dockerd has it, now or at its next start. Sets $flag_value and $flag_source.
dockerd_flag() {
  command -v dockerd >/dev/null || return 1
  dockerd_flags=${dockerd_flags-$nl$(list_dockerd_flags)}
  case $dockerd_flags in *"$nl$1|"*) ;; *) return 1 ;; esac
  flag_value=${dockerd_flags#*"$nl$1|"} && flag_value=${flag_value%%"$nl"*}
  flag_source=${flag_value#*|} && flag_value=${flag_value%%|*}
}

expect_no_snap() {
  ! command -v dockerd >/dev/null && exists /snap/bin/docker || return 0
  obstacle docker.snap "Docker is the snap, which has no service named docker and does not read /etc/docker/daemon.json." \
    "Run \"snap remove docker\", which removes its containers and volumes too. A worker then gets the distribution's Docker."
}
