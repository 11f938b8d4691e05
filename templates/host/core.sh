# shellcheck shell=sh disable=SC2034
# --- Modes, reports and the ledger of what warrenctl has made on this host ---

# plan only reports; apply changes; image changes but starts nothing.
mode=apply
has_reported=false
# The seconds that a wait for a service or a lock may take, where the user has said.
timeout=
records=/var/lib/warrenctl
nl='
'

planning() { [ "$mode" = plan ]; }

# report ACTION KIND NAME [DETAIL]. A lost connection must not stop a change half way, so a failed write is no error.
report() {
  has_reported=true
  printf '%s\t%s\t%s\t%s\n' "$1" "$2" "$3" "${4:-}" 2>/dev/null || :
}

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

# obstacle ID MESSAGE CURE: a plan notes it and goes on, so that one run finds them all. A change stops at it.
obstacle() {
  planning || fail "$2" "$3"
  report obstacle "$1" "$(printf %s "$2" | tr '\t\n' '  ')" "$(printf %s "$3" | tr '\t\n' '  ')"
}

# Runs a command and shows its output only if it fails. Descriptor 9 is the lock, which no daemon may inherit.
quietly() {
  output=$("$@" 2>&1 9>&-) || fail "$* failed:" "$(printf '%s\n' "$output" | tail -n 20)"
}

# within SECONDS COMMAND...: tries the command until it succeeds or the time is up.
within() {
  deadline=$(($(date +%s) + $1))
  shift
  until "$@"; do
    [ "$(date +%s)" -lt "$deadline" ] || return 1
    sleep 0.1 2>/dev/null || sleep 1
  done
}

# Reads a file into $text without starting a process.
read_file() {
  text=
  while IFS= read -r line; do text=$text$line$nl; done <"$1"
  text=$text$line
}

# has_line LINES LINE
has_line() {
  case $nl$1$nl in *"$nl$2$nl"*) return 0 ;; esac
  return 1
}

# component NAME [CLUSTER]: what follows belongs to this component.
component() {
  home=$records/$1
  ledger=
  staged_files=
  service=
  if [ -f "$home/ledger" ]; then
    read_file "$home/ledger"
    ledger=$text
  fi
  planning && return
  trap discard_staged EXIT
  [ -d "$home" ] || (umask 077 && mkdir -p "$home")
  [ -s "$records/format" ] || echo 1 >"$records/format"
  [ -z "${2:-}" ] || [ -s "$home/cluster" ] || echo "$2" >"$home/cluster"
}

# note_generation CLUSTER TEXT: notes the state's generation beside each record of that cluster.
note_generation() {
  for record in "$records"/*/cluster; do
    grep -qsxF "$1" "$record" || continue
    echo "$2" >"${record%/*}/generation.$$"
    mv "${record%/*}/generation.$$" "${record%/*}/generation"
  done
}

known() { has_line "$ledger" "$1 $2"; }

# remember KIND NAME: notes a change before it is made, so that destroy can undo it even after a crash.
remember() {
  known "$1" "$2" && return
  printf '%s %s\n' "$1" "$2" >>"$home/ledger"
  ledger=$ledger$1' '$2$nl
}

# Rewrites the ledger without the entries that are given, a line each.
forget() {
  ledger=$(printf %s "$ledger" | grep -vxF -e "$1" || :)
  ledger=${ledger:+$ledger$nl}
  printf %s "$ledger" >"$home/ledger.new"
  mv "$home/ledger.new" "$home/ledger"
}
