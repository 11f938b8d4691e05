# shellcheck shell=sh
# --- Editing Docker's daemon.json ---

# edit_setting KEY PATH get|set|remove [VALUE]: prints a value of a JSON object, or the file with another or none and all else as it is.
edit_setting() {
  awk -v key="\"$1\"" -v how="$3" -v value="${4:-}" '
    { text = text $0 "\n" }
    END {
      for (at = 1; at <= length(text); at++) {
        c = substr(text, at, 1)
        if (c ~ /[ \t\r\n]/) continue
        if (depth == 0 && (opening || c != "{")) exit 1
        if (depth == 1 && (c == "," || c == "}") && from && !to) to = last
        if (depth == 1 && c == ":" && word == key && !from) { from = at; before = previous }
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
      else printf "%s\n  %s: %s%s%s", substr(text, 1, opening), key, value, (word == "" ? "\n" : ","), substr(text, opening + 1)
    }' "$2"
}

has_text() { grep -qs '[^[:space:]]' "$1"; }
