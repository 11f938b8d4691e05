# shellcheck shell=sh disable=SC2154
# --- Passing a file from one host to others: with Perl, whose program is in $passer, or else with BusyBox ---

has_perl() { perl -MIO::Socket::IP -e 1 2>/dev/null; }

has_digest() { [ -f "$1" ] && [ "$(sha256sum <"$1")" = "$2  -" ]; }

# has_own_copy FILE SHA256 [OTHER]: an interrupted run may have left it, and an image may have it as OTHER.
has_own_copy() {
  has_digest "$1" "$2" && return
  has_digest "${3:-}" "$2" && (umask 077 && cp "$3" "$1.part") && mv "$1.part" "$1"
}

offer_with_busybox() {
  case $(busybox nc --help 2>&1) in *-lk*) again=-lk ;; *'-ll'*) again=-ll ;; *) return 1 ;; esac
  for port in "$@" $((40000 + $$ % 20000)); do listening "$port" || break; done
  # shellcheck disable=SC2016
  busybox nc "$again" -p "$port" -e sh -c 'read -r said && [ "$said" = "$WORD" ] && cat "$FILE"' >/dev/null 2>&1 9>&- &
  within 3 listening "$port" && echo "$! $port"
}

# offer FILE WORD ADDRESS PORT...: sends the file to whoever says the word, on the first of the ports that is free, or
# else on any. Prints its process id and its port. It ends with the SSH login at the latest, or after 15 minutes.
offer() {
  export FILE="$1" WORD="$2"
  address=$3
  shift 3
  if has_perl; then offered=$(perl -e "$passer" offer "$address" "$@" 0 9>&-); else offered=$(offer_with_busybox "$@"); fi
  (
    left=900
    while [ $((left -= 1)) -gt 0 ] && kill -0 $$ && kill -0 "${offered% *}"; do sleep 1; done
    withdraw "${offered% *}" "${offered#* }"
  ) >/dev/null 2>&1 9>&- &
  echo "$offered"
}

is_closed() { ! listening "$1"; }

# withdraw PID PORT: returns once the port is free again.
withdraw() {
  grep -Eqs '^(perl|busybox|nc)$' "/proc/$1/comm" && kill "$1" 2>/dev/null || return 0
  within 5 is_closed "$2" || :
}

# take FILE SHA256 WORD ADDRESS PORT: fails unless the very file has come.
take() {
  umask 077
  export WORD="$3"
  if has_perl; then
    perl -e "$passer" take "$4" "$5" >"$1.part" || :
  else
    # shellcheck disable=SC2016
    timeout 600 busybox nc -w 3 "$4" "$5" -e sh -c 'echo "$WORD"; exec cat >"$0"' "$1.part" || :
  fi
  has_digest "$1.part" "$2" && mv "$1.part" "$1" && return
  rm -f "$1.part"
  return 1
}
