# shellcheck shell=sh disable=SC2154
# --- Files of others in a folder that an agent loads ---

# has_only KEYS FILE: whether every top-level key of an HCL or JSON file matches the expression.
has_only() {
  awk -v allowed="^($1)\$" '
    { text = text $0 "\n" }
    END {
      top = text ~ /^[ \t\r\n]*[{]/
      while (match(text, /#[^\n]*|\/\/[^\n]*|"([^"\\]|\\.)*"|[A-Za-z_][A-Za-z0-9_-]*|[][{}]|<<|\/\*/)) {
        word = substr(text, RSTART, RLENGTH)
        text = substr(text, RSTART + RLENGTH)
        if (word == "<<" || word == "/*") exit 1
        if (word == "{" || word == "[") depth++
        else if (word == "}" || word == "]") depth--
        else if (depth == top && word !~ /^(#|\/\/)/) { gsub(/"/, "", word); if (word !~ allowed) exit 1 }
      }
    }' "$2"
}

# refuse_other_files NAME FOLDER HARMLESS_KEYS ALLOWED: the allowed ones are file names, a line each.
refuse_other_files() {
  for other in "$2"/*.hcl "$2"/*.json "$2"/.*.hcl "$2"/.*.json; do
    if [ ! -f "$other" ] || known file "$other" || has_line "$4" "${other##*/}"; then continue; fi
    if [ -n "$3" ] && has_only "$3" "$other"; then
      echo "notice $other is not warrenctl's. It changes no setting, so it stays. List it in $1.allow_files to hide this line."
    else
      obstacle file.foreign "$other is not warrenctl's, and $1 loads it with the generated files." \
        "Move it out of $2, and put the settings that you want in $1.config. To keep it, list its name in $1.allow_files."
    fi
  done
}

# sum_files PATH NAMES: prints a digest of each file beside PATH. The names are a line each.
sum_files() {
  echo '# Managed by warrenctl. When one of these files changes, its program restarts.'
  printf '%s\n' "$2" | while IFS= read -r name; do
    [ ! -f "${1%/*}/$name" ] || printf '%.16s %s\n' "$(sha256sum <"${1%/*}/$name")" "$name"
  done
}
