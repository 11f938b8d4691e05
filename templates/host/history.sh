# shellcheck shell=sh disable=SC2154
# --- The runs that have changed the cluster, a file each ---

# note_run CLUSTER NAME TEXT MOST: keeps the newest MOST, and only on a host of that cluster.
note_run() {
  grep -qsxF "$1" "$records"/*/cluster || return 0
  (umask 077 && mkdir -p "$records/history")
  printf '%s\n' "$3" >"$records/history/.$2"
  mv "$records/history/.$2" "$records/history/$2"
  most=$4
  set -- "$records"/history/*
  while [ $# -gt "$most" ]; do
    rm -f "$1"
    shift
  done
}

# print_runs MOST: the newest. Each is a line.
print_runs() {
  most=$1
  set -- "$records"/history/*
  [ -f "$1" ] || return 0
  [ $# -le "$most" ] || shift $(($# - most))
  cat "$@"
}
