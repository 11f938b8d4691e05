# shellcheck shell=sh disable=SC2154
# --- What keeps daemon.json from giving containers their DNS server ---

# Reduces each string, number, list and object to an empty one, until one object is left or nothing more fits.
is_json_object() {
  awk '
    { text = text $0 "\n" }
    END {
      gsub(/\\(["\\\/bfnrt]|u[0-9a-fA-F][0-9a-fA-F][0-9a-fA-F][0-9a-fA-F])/, "_", text)
      gsub(/"[^"\\\n\t]*"/, "\"\"", text)
      gsub(/-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][-+]?[0-9]+)?|true|false|null/, "0", text)
      gsub(/[ \t\r\n]/, "", text)
      value = "(\"\"|0|[[][]]|[{][}])"
      do count = gsub("[[]" value "(," value ")*[]]", "[]", text) + gsub("[{]\"\":" value "(,\"\":" value ")*[}]", "{}", text)
      while (count)
      exit (text != "{}" && text != "")
    }' "$1"
}

# expect_daemon_json PATH ADDRESS: refuses a Docker that would not read the file, or not start once it has a "dns".
expect_daemon_json() {
  if [ -f "$1" ]; then
    is_json_object "$1" || obstacle docker.daemon-json "$1 is not a JSON object, so Docker cannot start with it." \
      'Correct it. JSON has no comments, and no comma after the last item.'
    read_file "$1"
    case $text in *"\"$2\""*) ;; *) expect_replaceable docker.daemon-json-locked "$1" ;; esac
  fi
  if dockerd_flag --dns; then
    obstacle docker.dns-flag "dockerd has the flag --dns ($flag_source), and does not start with \"dns\" in $1 as well." \
      "Remove the flag, then $restart_docker."
  fi
  if dockerd_flag --config-file && [ "$flag_value" != "$1" ]; then
    obstacle docker.config-file "dockerd has the flag --config-file $flag_value ($flag_source), so it does not read $1." \
      "Move its settings to $1, remove the flag, then $restart_docker."
  fi
}
