# shellcheck shell=sh disable=SC2034,SC2154
# --- Docker's daemon.json ---

# edit_dns PATH get|set|remove [LIST]: prints the "dns" of a JSON object, or the file with another or none and all else as it is.
edit_dns() {
  awk -v how="$2" -v value="${3:-}" '
    { text = text $0 "\n" }
    END {
      for (at = 1; at <= length(text); at++) {
        c = substr(text, at, 1)
        if (c ~ /[ \t\r\n]/) continue
        if (depth == 0 && (opening || c != "{")) exit 1
        if (depth == 1 && (c == "," || c == "}") && from && !to) to = last
        if (depth == 1 && c == ":" && word == "\"dns\"" && !from) { from = at; before = previous }
        if (c == "\"") {
          previous = last
          for (start = at++; at <= length(text) && substr(text, at, 1) != "\""; at++) if (substr(text, at, 1) == "\\") at++
          word = substr(text, start, at - start + 1)
        } else if (c == "{" || c == "[") {
          if (depth++ == 0) opening = at
        } else if (c == "}" || c == "]") depth--
        last = at
      }
      if (depth != 0) exit 1
      old = from ? substr(text, from + 1, to - from) : ""
      gsub(/[ \t\r\n]/, "", old)
      rest = substr(text, to + 1)
      if (how == "get") printf "%s", old
      # The same list in another layout is no reason to restart Docker.
      else if (old == value) printf "%s", text
      else if (how == "remove" && before != opening) printf "%s%s", substr(text, 1, before - 1), rest
      else if (how == "remove") { sub(/^[ \t\r\n]*,/, "", rest); printf "%s%s", substr(text, 1, before), rest }
      else if (from) printf "%s %s%s", substr(text, 1, from), value, rest
      else printf "%s\n  \"dns\": %s%s%s", substr(text, 1, opening), value, (word == "" ? "\n" : ","), substr(text, opening + 1)
    }' "$1"
}

has_text() { grep -qs '[^[:space:]]' "$1"; }

# with_dns PATH JSON: prints the file with the "dns" of that JSON in place of its own.
with_dns() {
  if ! has_text "$1"; then
    printf %s "$2"
    return
  fi
  edit_dns "$1" set "$(printf %s "${2#*:}" | tr -d ' \n}')" && return
  # A plan has reported it as an obstacle, and goes on to find the others.
  planning && cat "$1" && return
  fail "$1 is not a JSON object, so it was left as it is." 'Correct it, then run again.'
}

# is_as_merged PATH ORIGINAL: nobody has edited it since warrenctl put in $own_dns.
is_as_merged() {
  if has_text "$2"; then
    [ "$(edit_dns "$2" set "$own_dns")" = "$(cat "$1")" ]
  else
    [ "$(tr -d ' \t\r\n' <"$1")" = "{\"dns\":$own_dns}" ]
  fi
}

# without_own_dns PATH ORIGINAL: prints the file with the "dns" that it had before. Fails where it has not warrenctl's.
without_own_dns() {
  [ "$(edit_dns "$1" get)" = "$own_dns" ] || return 1
  earlier=$(! has_text "$2" || edit_dns "$2" get) || earlier=
  if [ -n "$earlier" ]; then edit_dns "$1" set "$earlier"; else edit_dns "$1" remove; fi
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
