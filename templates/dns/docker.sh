# shellcheck shell=sh disable=SC2034,SC2154
# --- Docker's daemon.json ---

# with_dns PATH JSON: prints the file with the "dns" of that JSON in place of its own, and all else as it is.
with_dns() {
  if ! grep -qs '[^[:space:]]' "$1"; then
    printf %s "$2"
    return
  fi
  awk -v value="$(printf %s "${2#*:}" | tr -d ' \n}')" '
    { text = text $0 "\n" }
    END {
      for (at = 1; at <= length(text); at++) {
        c = substr(text, at, 1)
        if (c ~ /[ \t\r\n]/) continue
        if (depth == 0 && (opening || c != "{")) exit 1
        if (depth == 1 && (c == "," || c == "}") && from && !to) to = last
        if (depth == 1 && c == ":" && word == "\"dns\"" && !from) from = at
        if (c == "\"") {
          for (start = at++; at <= length(text) && substr(text, at, 1) != "\""; at++) if (substr(text, at, 1) == "\\") at++
          word = substr(text, start, at - start + 1)
        } else if (c == "{" || c == "[") {
          if (depth++ == 0) opening = at
        } else if (c == "}" || c == "]") depth--
        last = at
      }
      if (depth != 0) exit 1
      # The same list in another layout is no reason to restart Docker.
      old = from ? substr(text, from + 1, to - from) : ""
      gsub(/[ \t\r\n]/, "", old)
      if (old == value) printf "%s", text
      else if (from) printf "%s %s%s", substr(text, 1, from), value, substr(text, to + 1)
      else printf "%s\n  \"dns\": %s%s%s", substr(text, 1, opening), value, (word == "" ? "\n" : ","), substr(text, opening + 1)
    }' "$1" && return
  # A plan has reported it as an obstacle, and goes on to find the others.
  planning && cat "$1" && return
  fail "$1 is not a JSON object, so it was left as it is." 'Correct it, then run again.'
}

# Docker reads "dns" only as it starts. One that is stopped, or not there yet, is neither started nor enabled.
begin_docker() {
  running=false
  [ "$mode" = image ] || ! command -v dockerd >/dev/null || begin_service docker
  if $running; then enabled=true; else service=; fi
}

finish_docker() {
  [ -z "$service" ] || finish_service '' true
  # Whether it needs a restart on destroy depends on whether it runs then.
  planning || ! known restart docker || forget 'restart docker'
  planning || remember undo "$1"
}

# release_docker PATH UNDO
release_docker() {
  release "$1"
  $released || return 0
  read_service docker
  if $running; then report restart service docker; fi
  planning && return
  forget "undo $2"
  if $running; then quietly control_service restart docker; fi
}
